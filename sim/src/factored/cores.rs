//! The cores that a search has met, and the steps between them. Only here does the engine run.
//!
//! A core is kept as a number. The states along the path of the search are made when a step that is
//! not known yet needs them.

use hashbrown::HashTable;
use rustc_hash::FxHashMap;
use txplore_engine::Fingerprinter;

use super::Director;
use super::graph::{Menu, Node};
use super::numbering::{Id, List, Run, Runs};
use super::reads::{Effect, ReadSets};
use crate::explorer::System;
use crate::{Scratch, State, Step};

pub(super) struct Core {
    fingerprint: [u64; 2],
    /// A position in [`Cores::situations`].
    pub situation: u32,
    steps: Run,
    /// The first node that has it, with that node's menu.
    pub first_node: Option<(Id<Menu>, Id<Node>)>,
    /// The next few, likewise.
    pub near_nodes: Run,
}

/// A step that has been run in some core.
#[derive(Clone, Copy)]
struct KnownStep {
    step: Step,
    leads: Lead,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Lead {
    pub to: Id<Core>,
    pub effect: Option<Id<Effect>>,
}

/// One state of the path.
struct Stage {
    /// Stale unless `pending` is `None`.
    state: State,
    /// The step that leads here from the stage before, if it has not been run.
    pending: Option<Step>,
}

pub(super) struct Cores<'a, 'r, D: Director> {
    director: &'a D,
    reads: &'a mut ReadSets<'r>,
    pub all: List<Core>,
    /// By fingerprint. That lies in the core, which is read next anyway, so this table stays in the cache.
    ids: HashTable<Id<Core>>,
    steps: Runs<KnownStep>,
    /// What the director makes of cores, with the steps that the machine offers there.
    pub situations: Vec<(D::Standing, Vec<Step>)>,
    situations_by_standing: FxHashMap<D::Standing, Vec<u32>>,
    /// By depth.
    path: Vec<Stage>,
    offered: Vec<Step>,
    scratch: Scratch,
    fingerprinter: Fingerprinter,
}

impl<'a, 'r, D: Director> Cores<'a, 'r, D> {
    /// Also returns the first core, which is at depth 0.
    pub fn new(director: &'a D, reads: &'a mut ReadSets<'r>) -> (Self, Id<Core>) {
        let path = vec![Stage { state: director.machine().initial(), pending: None }];
        let (all, ids, steps, situations, situations_by_standing, offered, scratch, fingerprinter) =
            Default::default();
        let mut cores = Cores {
            director,
            reads,
            all,
            ids,
            steps,
            situations,
            situations_by_standing,
            path,
            offered,
            scratch,
            fingerprinter,
        };
        let first = cores.identify(0);
        (cores, first)
    }

    pub fn bytes(&self) -> usize {
        self.all.bytes() + self.steps.bytes() + 3 * self.ids.capacity() * size_of::<Id<Core>>()
    }

    /// Takes `step` in the core `from`, which is at `depth`, and so sets the next stage of the path.
    /// `more` steps are to follow from there. Without any, the stage at `depth` is not needed again.
    #[inline]
    pub fn take(&mut self, from: Id<Core>, depth: usize, step: Step, more: usize) -> Lead {
        if depth + 1 == self.path.len() {
            self.path.push(Stage { state: self.path[depth].state.clone(), pending: None });
        }
        self.path[depth + 1].pending = Some(step);
        if let Some(known) = self.known(from, step) {
            return known;
        }
        let effect = self.catch_up(depth + 1, more == 0);
        let leads = Lead { to: self.identify(depth + 1), effect };
        self.steps.push(&mut self.all[from].steps, KnownStep { step, leads }, more);
        leads
    }

    #[inline]
    fn known(&self, from: Id<Core>, step: Step) -> Option<Lead> {
        self.steps.of(self.all[from].steps).iter().find(|known| known.step == step).map(|known| known.leads)
    }

    /// How many steps are known.
    pub fn steps(&self) -> usize {
        self.steps.len()
    }

    /// Starts the path anew, for [`confirm`](Self::confirm).
    pub fn restart(&mut self) {
        self.path[0] = Stage { state: self.director.machine().initial(), pending: None };
    }

    /// Runs a known step again, in the state that the path has led to rather than in the first that had
    /// the core `from`. Returns the next core if nothing is different.
    pub fn confirm(&mut self, from: Id<Core>, depth: usize, step: Step) -> Option<Id<Core>> {
        let known = self.known(from, step)?;
        self.take(from, depth, step, 0);
        let effect = self.catch_up(depth + 1, true);
        let leads = Lead { to: self.identify(depth + 1), effect };
        self.offered.clear();
        let standing = self.director.standing(&self.path[depth + 1].state, &mut self.offered);
        let situation = &self.situations[self.all[known.to].situation as usize];
        (leads == known && situation.0 == standing && situation.1 == self.offered).then_some(known.to)
    }

    /// The state at `depth`.
    pub fn state(&mut self, depth: usize) -> &State {
        self.catch_up(depth, false);
        &self.path[depth].state
    }

    /// Runs the pending steps up to `depth`, and returns the effect of the last.
    fn catch_up(&mut self, depth: usize, may_use_up: bool) -> Option<Id<Effect>> {
        let first = self.path[..=depth].iter().rposition(|stage| stage.pending.is_none())? + 1;
        let mut effect = None;
        for at in first..=depth {
            let [before, stage] = self.path.get_disjoint_mut([at - 1, at]).ok()?;
            if may_use_up && at == depth {
                std::mem::swap(&mut stage.state, &mut before.state);
            } else {
                stage.state.clone_from(&before.state);
            }
            let rolled_back = stage.state.world.log.rolled_back;
            self.director.advance(
                &mut stage.state,
                stage.pending.take()?,
                &mut self.scratch,
                &mut self.offered,
            );
            effect = self.reads.take_effect(&mut stage.state.world.log, rolled_back);
        }
        effect
    }

    #[inline]
    fn identify(&mut self, depth: usize) -> Id<Core> {
        let state = &self.path[depth].state;
        self.director.fingerprint(state, &mut self.fingerprinter);
        let fingerprint = self.fingerprinter.take();
        let fingerprint = [fingerprint as u64, (fingerprint >> 64) as u64];
        if let Some(&known) = self.ids.find(fingerprint[0], |&id| self.all[id].fingerprint == fingerprint) {
            return known;
        }
        self.offered.clear();
        let standing = self.director.standing(state, &mut self.offered);
        let alike = self.situations_by_standing.entry(standing).or_default();
        let known = alike.iter().copied().find(|&it| self.situations[it as usize].1 == self.offered);
        let situation = known.unwrap_or_else(|| {
            alike.push(self.situations.len() as u32);
            self.situations.push((standing, self.offered.clone()));
            self.situations.len() as u32 - 1
        });
        let (steps, first_node, near_nodes) = Default::default();
        let id = self.all.add(Core { fingerprint, situation, steps, first_node, near_nodes });
        self.ids.insert_unique(fingerprint[0], id, |&id| self.all[id].fingerprint[0]);
        id
    }
}
