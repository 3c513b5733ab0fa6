//! The graph of all runs without their reads. A node is a core with the director's leeway.

use std::collections::hash_map::Entry;

use rand::seq::IndexedRandom;
use rustc_hash::FxHashMap;

use super::cores::{Core, Cores, Lead};
use super::numbering::{Id, List, Runs, table_bytes};
use super::reads::{Effect, ReadSets};
use super::{Director, GaveUp};
use crate::explorer::SearchOptions;
use crate::generate::rng;
use crate::{State, Step};

/// A longer run is left to the plain search, since each step of the path keeps a state.
const MOST_STEPS: usize = 10_000;

/// Nodes between two looks at the budget and the progress bar.
const REPORT_EVERY: usize = 1 << 12;

/// Keeps every list below 2^32 entries.
const MOST_BYTES: u64 = 1 << 34;

/// The audit takes as many steps as are known, up to a number, and then this share of them.
const FULLY_AUDITED: usize = 2048;
const AUDITED_SHARE: usize = 32;

/// How many nodes of a core are listed side by side, which spares most lookups in a large table.
const NEAR_NODES: usize = 32;

/// What is counted for the copy of an end state.
const BYTES_PER_END: usize = 2 << 10;

pub(super) struct Node {
    /// It has one step, so that the plain search does not count its states.
    pub is_forced: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub from: Id<Node>,
    pub to: Id<Node>,
    pub effect: Option<Id<Effect>>,
}

/// The steps to try with one leeway in one situation, each with the position of the leeway after it.
pub(super) struct Menu(Vec<(Step, u32)>);

#[derive(Default)]
pub(super) struct Graph {
    pub nodes: List<Node>,
    pub edges: Vec<Edge>,
    /// Each node after all that it leads to, unless a run can go in circles.
    pub order: Vec<Id<Node>>,
    /// The nodes without a step.
    pub ends: Vec<(Id<Node>, State)>,
    /// The states that the progress bar has been told of.
    pub reported: u64,
}

impl Graph {
    pub fn of(
        director: &impl Director,
        options: &SearchOptions,
        reads: &mut ReadSets,
    ) -> Result<Graph, GaveUp> {
        let (cores, first) = Cores::new(director, reads);
        let (graph, menus, path, later_nodes) = Default::default();
        let mut menus: Menus<_> = menus;
        let leeway = menus.number(director.first_leeway());
        let mut walk = Walk { director, options, cores, menus, graph, path, later_nodes };
        walk.arrive(first, leeway)?;
        walk.run()?;
        walk.audit(first, leeway)?;
        Ok(walk.graph)
    }

    /// The flow sorts a copy of the edges.
    pub fn bytes(&self) -> usize {
        let lists = 2 * size_of_val(&self.edges[..]) + size_of_val(&self.order[..]);
        self.nodes.bytes() + lists + self.ends.len() * BYTES_PER_END
    }
}

/// The director's answers, each asked for once.
struct Menus<L> {
    leeways: Vec<L>,
    leeway_numbers: FxHashMap<L, u32>,
    all: List<Menu>,
    /// The steps of all menus.
    entries: usize,
    /// By the positions of a leeway and a situation.
    ids: FxHashMap<(u32, u32), Id<Menu>>,
}

impl<L> Default for Menus<L> {
    fn default() -> Self {
        let (leeways, leeway_numbers, all, ids) = Default::default();
        Menus { leeways, leeway_numbers, all, entries: 0, ids }
    }
}

impl<L: Copy + Eq + std::hash::Hash> Menus<L> {
    fn bytes(&self) -> usize {
        let tables = table_bytes(&self.leeway_numbers) + table_bytes(&self.ids);
        tables + self.all.bytes() + self.entries * size_of::<(Step, u32)>() + size_of_val(&self.leeways[..])
    }

    fn number(&mut self, leeway: L) -> u32 {
        *self.leeway_numbers.entry(leeway).or_insert_with(|| {
            self.leeways.push(leeway);
            self.leeways.len() as u32 - 1
        })
    }

    #[cold]
    fn ask<D: Director<Leeway = L>>(&mut self, director: &D, cores: &Cores<D>, key: (u32, u32)) -> Id<Menu> {
        let (mut leeway, (standing, offered)) =
            (self.leeways[key.0 as usize], &cores.situations[key.1 as usize]);
        director.tidy(&mut leeway, standing);
        let tidy_key = (self.number(leeway), key.1);
        let menu = self.ids.get(&tidy_key).copied().unwrap_or_else(|| {
            let mut steps = Vec::new();
            director.choose(&leeway, standing, offered, &mut steps);
            let with_leeway = |step| {
                let mut after = leeway;
                let step = director.spend(&mut after, standing, step);
                (step, self.number(after))
            };
            let menu = Menu(steps.into_iter().map(with_leeway).collect());
            self.entries += menu.0.len();
            self.all.add(menu)
        });
        self.ids.extend([(key, menu), (tidy_key, menu)]);
        menu
    }
}

/// The nodes that are not the first of their core.
#[derive(Default)]
struct LaterNodes {
    near: Runs<(Id<Menu>, Id<Node>)>,
    /// Those for which the core's list has no room.
    far: FxHashMap<(Id<Core>, Id<Menu>), Id<Node>>,
}

enum Met {
    First(Id<Node>),
    Again(Id<Node>),
}

impl LaterNodes {
    fn bytes(&self) -> usize {
        self.near.bytes() + table_bytes(&self.far)
    }

    #[inline]
    fn find_or_add(
        &mut self,
        cores: &mut List<Core>,
        (core, menu): (Id<Core>, Id<Menu>),
        add_node: impl FnOnce() -> Id<Node>,
    ) -> Met {
        let run = &mut cores[core].near_nodes;
        let near = self.near.of(*run);
        if let Some(&(_, known)) = near.iter().find(|(its_menu, _)| *its_menu == menu) {
            return Met::Again(known);
        }
        if near.len() < NEAR_NODES {
            let node = add_node();
            self.near.push(run, (menu, node), 2);
            return Met::First(node);
        }
        match self.far.entry((core, menu)) {
            Entry::Occupied(known) => Met::Again(*known.get()),
            Entry::Vacant(free) => Met::First(*free.insert(add_node())),
        }
    }
}

/// A node on the path of the search.
#[derive(Clone, Copy)]
struct Visit {
    core: Id<Core>,
    node: Id<Node>,
    menu: Id<Menu>,
    tried: usize,
}

struct Walk<'a, 'r, D: Director> {
    director: &'a D,
    options: &'a SearchOptions<'a>,
    cores: Cores<'a, 'r, D>,
    menus: Menus<D::Leeway>,
    graph: Graph,
    path: Vec<Visit>,
    later_nodes: LaterNodes,
}

impl<D: Director> Walk<'_, '_, D> {
    fn run(&mut self) -> Result<(), GaveUp> {
        while let Some(&Visit { core, node, menu, tried }) = self.path.last() {
            let (depth, Menu(steps)) = (self.path.len() - 1, &self.menus.all[menu]);
            let Some(&(step, leeway)) = steps.get(tried) else {
                if steps.is_empty() {
                    self.graph.ends.push((node, self.cores.state(depth).clone()));
                }
                self.graph.order.push(node);
                self.path.pop();
                continue;
            };
            self.path[depth].tried += 1;
            let Lead { to, effect } = self.cores.take(core, depth, step, steps.len() - tried - 1);
            let next = self.arrive(to, leeway)?;
            self.graph.edges.push(Edge { from: node, to: next, effect });
        }
        Ok(())
    }

    /// Gives up unless seeded runs of the engine do what is remembered of their cores.
    fn audit(&mut self, first: Id<Core>, first_leeway: u32) -> Result<(), GaveUp> {
        let known = self.cores.steps();
        let (mut rng, mut left) = (rng(0, 0), known.min(FULLY_AUDITED) + known / AUDITED_SHARE);
        while left > 0 {
            self.cores.restart();
            let (mut core, mut leeway, mut depth) = (first, first_leeway, 0);
            while let Some(&(step, next_leeway)) =
                self.menus.all[self.menus.ids[&(leeway, self.cores.all[core].situation)]].0.choose(&mut rng)
            {
                core = self.cores.confirm(core, depth, step).ok_or(GaveUp)?;
                (leeway, depth) = (next_leeway, depth + 1);
                if depth > MOST_STEPS {
                    return Err(GaveUp);
                }
            }
            left = left.saturating_sub(depth + 1);
        }
        Ok(())
    }

    /// The node of `core` with this leeway. A new one is put on the path.
    #[inline]
    fn arrive(&mut self, core: Id<Core>, leeway: u32) -> Result<Id<Node>, GaveUp> {
        let (Core { situation, first_node, .. }, nodes) = (&self.cores.all[core], &mut self.graph.nodes);
        let (key, first_node) = ((leeway, *situation), *first_node);
        let menu = self.menus.ids.get(&key).copied();
        let menu = menu.unwrap_or_else(|| self.menus.ask(self.director, &self.cores, key));
        let mut add_node = || nodes.add(Node { is_forced: self.menus.all[menu].0.len() == 1 });
        let node = match first_node {
            None => self.cores.all[core].first_node.insert((menu, add_node())).1,
            Some((its_menu, known)) if its_menu == menu => return Ok(known),
            Some(_) => match self.later_nodes.find_or_add(&mut self.cores.all, (core, menu), add_node) {
                Met::Again(known) => return Ok(known),
                Met::First(node) => node,
            },
        };
        self.path.push(Visit { core, node, menu, tried: 0 });
        if nodes.len().is_multiple_of(REPORT_EVERY) {
            self.check_budget()?;
        }
        Ok(node)
    }

    #[cold]
    fn check_budget(&mut self) -> Result<(), GaveUp> {
        self.options.progress.inspect(|progress| progress(REPORT_EVERY as u64));
        self.graph.reported += REPORT_EVERY as u64;
        let bytes =
            (self.graph.bytes() + self.cores.bytes() + self.menus.bytes() + self.later_nodes.bytes()) as u64;
        let fits =
            bytes <= MOST_BYTES.min(self.options.max_states.saturating_mul(SearchOptions::BYTES_PER_STATE));
        if fits && self.path.len() <= MOST_STEPS { Ok(()) } else { Err(GaveUp) }
    }
}
