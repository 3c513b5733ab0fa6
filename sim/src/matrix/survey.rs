//! Searching all workloads of a shape on one engine, and finding witnesses among them.

use std::ops::ControlFlow;

use rayon::prelude::*;
use txplore_checker::{Anomalies, Anomaly};
use txplore_engine::Engine;

use super::needs::can_show;
use super::{Cell, MatrixRow, Run, Verdict};
use crate::audit::FalseHint;
use crate::explorer::{Coverage, Explorer, SearchOptions, explore_parallel, shrink};
use crate::generate::{Alphabet, KvWorkload, Shape, Space};
use crate::{Machine, RunChecker, Settings, Trace, Witness, WorkloadError, factored, find_schedule};

/// Small shapes that are searched first for a witness, so that it is as plain as can be.
const PLAIN_SHAPES: [Shape; 5] = [
    Shape::new(2, 2, Alphabet::ReadsAndWrites, false),
    Shape::new(2, 2, Alphabet::ReadsAndWrites, true),
    Shape::new(2, 3, Alphabet::ReadsAndWrites, false),
    Shape::new(2, 2, Alphabet::Basic, true),
    Shape::new(3, 2, Alphabet::ReadsAndWrites, false),
];

/// What a search of many workloads saw.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcomes {
    pub anomalies: Anomalies,
    pub starves: bool,
    pub states: u64,
    pub complete: bool,
    /// What the audit found.
    pub false_hint: Option<FalseHint>,
}

impl Default for Outcomes {
    fn default() -> Self {
        Outcomes { anomalies: Anomalies::NONE, starves: false, states: 0, complete: true, false_hint: None }
    }
}

impl Outcomes {
    fn and(self, other: Outcomes) -> Outcomes {
        Outcomes {
            anomalies: self.anomalies | other.anomalies,
            starves: self.starves || other.starves,
            states: self.states + other.states,
            complete: self.complete && other.complete,
            false_hint: self.false_hint.or(other.false_hint),
        }
    }
}

/// Searches of one engine over generated workloads.
#[derive(Clone, Copy)]
pub struct Surveyor<'a> {
    pub engine: &'a dyn Engine,
    pub settings: Settings,
    pub options: SearchOptions<'a>,
}

impl Surveyor<'_> {
    /// A retry repeats a program, and without reduction nothing is shared between workloads.
    fn goes_one_by_one(&self) -> bool {
        self.settings.retries > 0 || !self.options.reduce
    }

    /// A [`survey`](Self::survey) without its audit.
    pub(super) fn search(&self, shape: &Shape) -> Result<Outcomes, WorkloadError> {
        if self.goes_one_by_one() {
            return self.survey_one_by_one(shape);
        }
        let space = Space::with_few_cores(shape, self.engine, self.settings)?;
        let (coverage, anomalies) = self.search_space(&space);
        Ok(Outcomes {
            anomalies,
            states: coverage.states,
            complete: coverage.complete,
            ..Outcomes::default()
        })
    }

    fn search_space(&self, space: &Space) -> (Coverage, Anomalies) {
        let mut anomalies = Anomalies::NONE;
        let mut on_ends = |_: &_, all: &[Anomalies]| all.iter().for_each(|&found| anomalies |= found);
        if let Some(coverage) = factored::search_space(space, &self.options, &mut on_ends) {
            return (coverage, anomalies);
        }
        let (coverage, tallies) =
            explore_parallel(space, &self.options, |(checker, found): &mut (RunChecker, Anomalies), end| {
                *found |= checker.anomalies(space.machine(), &end.state);
            });
        (coverage, tallies.iter().fold(Anomalies::NONE, |all, (_, found)| all | *found))
    }

    /// The workloads of `shape`, with their mirror images unless a hint says that those end alike.
    fn workloads(&self, shape: &Shape) -> impl Iterator<Item = KvWorkload> + use<> {
        let is_symmetric = self.options.reduce && self.settings.traits_of(self.engine).symmetric_keys;
        shape.workloads().flat_map(move |kv| {
            let image = (!is_symmetric).then(|| kv.mirrored());
            [kv].into_iter().chain(image)
        })
    }

    /// Like [`survey`](Self::survey), with a search of its own for each workload, and no audit.
    pub fn survey_one_by_one(&self, shape: &Shape) -> Result<Outcomes, WorkloadError> {
        let surveys = self.workloads(shape).par_bridge().map_init(Default::default, |tools, kv| {
            let survey = self.survey_workload(&kv, tools)?;
            self.options.progress.inspect(|progress| progress(survey.states));
            Ok(survey)
        });
        surveys.try_reduce(Outcomes::default, |a, b| Ok(a.and(b)))
    }

    fn survey_workload(
        &self,
        kv: &KvWorkload,
        (explorer, checker): &mut (Explorer<Machine>, RunChecker),
    ) -> Result<Outcomes, WorkloadError> {
        let machine = Machine::new(&kv.workload(), self.engine, self.settings)?;
        let mut survey = Outcomes::default();
        let coverage = explorer.run(&machine, &SearchOptions { progress: None, ..self.options }, |end, _| {
            survey.anomalies |= checker.anomalies(&machine, end);
            survey.starves |= !end.starved().is_empty();
            ControlFlow::Continue(())
        });
        Ok(Outcomes { states: coverage.states, complete: coverage.complete, ..survey })
    }

    /// The first workload of `shape`, in a fixed order, whose survey passes `wanted`.
    fn first_workload(&self, shape: &Shape, wanted: impl Fn(&Outcomes) -> bool) -> Option<KvWorkload> {
        let mut tools = Default::default();
        self.workloads(shape)
            .find(|kv| self.survey_workload(kv, &mut tools).is_ok_and(|survey| wanted(&survey)))
    }

    /// For each of `wanted` that `shape` shows, the first workload that does, in a fixed order.
    /// The search stops when it has `enough`.
    fn first_workloads(
        &self,
        shape: &Shape,
        mut wanted: Anomalies,
        enough: usize,
    ) -> Vec<(Anomaly, KvWorkload)> {
        let Ok(space) = Space::new(shape, self.engine, self.settings) else {
            let first = |anomaly| self.first_workload(shape, |survey| survey.anomalies.contains(anomaly));
            return wanted
                .iter()
                .filter_map(|anomaly| Some((anomaly, first(anomaly)?)))
                .take(enough)
                .collect();
        };
        let (mut found, mut checker) = (Vec::new(), RunChecker::default());
        Explorer::default().run(&space, &SearchOptions::default(), |end, schedule| {
            let new = checker.anomalies(space.machine(), &end.state) & wanted;
            found.extend(new.iter().map(|anomaly| (anomaly, space.workload_of(schedule).0)));
            wanted = wanted - new;
            if found.len() >= enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        found
    }

    /// A minimal witness for each of `wanted` that one of `shapes` shows, from the first that does.
    pub fn witnesses<'s>(
        &self,
        shapes: impl IntoIterator<Item = &'s Shape>,
        mut wanted: Anomalies,
    ) -> Vec<Witness> {
        let mut witnesses = Vec::new();
        for shape in shapes {
            let possible: Anomalies = wanted.iter().filter(|&anomaly| can_show(shape, anomaly)).collect();
            if possible.is_empty() {
                continue;
            }
            for (anomaly, kv) in self.first_workloads(shape, possible, possible.iter().count()) {
                if let Some(witness) = Witness::search(self.engine, kv, self.settings, anomaly) {
                    wanted = wanted - Anomalies::of(&[anomaly]);
                    witnesses.push(witness);
                }
            }
        }
        witnesses
    }

    /// A minimal witness of whichever of `wanted` the search of `shapes` meets first, on one thread.
    pub fn first_witness(&self, shapes: &[Shape], wanted: Anomalies) -> Option<Witness> {
        let (anomaly, kv) =
            shapes.iter().find_map(|shape| self.first_workloads(shape, wanted, 1).into_iter().next())?;
        Witness::search(self.engine, kv, self.settings, anomaly)
    }

    /// Witnesses from the few smallest workloads, without exhausting any bound.
    pub fn plain_witnesses(&self, wanted: Anomalies) -> Vec<Witness> {
        self.witnesses(&PLAIN_SHAPES, wanted)
    }

    fn starvation(&self, shape: &Shape) -> Option<Run> {
        let mut fails = |kv: &KvWorkload, _: &_| {
            let machine = Machine::new(&kv.workload(), self.engine, self.settings).ok()?;
            let schedule =
                find_schedule(&machine, &SearchOptions::default(), |end| !end.starved().is_empty())?;
            Trace::record(&machine, &schedule).ok()
        };
        let kv = self.first_workload(shape, |survey| survey.starves)?;
        let trace = fails(&kv, &Trace::default())?;
        let (workload, trace) = shrink(kv, trace, KvWorkload::smaller, &mut fails);
        Some(Run { workload, trace })
    }

    /// A shape that a later one includes counts as empty, unless the search of that one falls short.
    fn survey_each(&self, shapes: &[Shape]) -> Result<Vec<Outcomes>, WorkloadError> {
        let cover = |at: usize| (at + 1..shapes.len()).rfind(|&later| shapes[later].includes(&shapes[at]));
        let survey =
            |at| if cover(at).is_some() { Ok(Outcomes::default()) } else { self.survey(&shapes[at]) };
        let mut surveys: Vec<Outcomes> =
            (0..shapes.len()).into_par_iter().map(survey).collect::<Result<_, _>>()?;
        for at in 0..shapes.len() {
            if cover(at).is_some_and(|later| !surveys[later].complete) {
                surveys[at] = self.survey(&shapes[at])?;
            }
        }
        Ok(surveys)
    }

    /// The engine's row of a matrix.
    pub fn row(&self, name: &str, shapes: &[Shape]) -> Result<MatrixRow, WorkloadError> {
        let surveys = self.survey_each(shapes)?;
        let total = surveys.iter().cloned().fold(Outcomes::default(), Outcomes::and);
        let mut witnesses = self.plain_witnesses(total.anomalies);
        for (shape, survey) in shapes.iter().zip(&surveys) {
            let known: Anomalies = witnesses.iter().map(|witness| witness.anomaly).collect();
            witnesses.extend(self.witnesses_of(shape, survey, survey.anomalies - known));
        }
        let cell = |anomaly| {
            let verdict = match (total.anomalies.contains(anomaly), total.complete) {
                (true, _) => Verdict::Allowed,
                (false, true) => Verdict::NotFound,
                (false, false) => Verdict::Incomplete,
            };
            (anomaly, Cell::new(verdict, witnesses.iter().find(|it| it.anomaly == anomaly).cloned()))
        };
        let starving = shapes.iter().zip(&surveys).find(|(_, survey)| survey.starves);
        let row = MatrixRow {
            engine: name.to_owned(),
            about: String::new(),
            workloads: shapes.iter().map(Shape::workload_count).sum(),
            states: total.states,
            complete: total.complete,
            cells: (Anomalies::CLASSIC | total.anomalies).iter().map(cell).collect(),
            starvation: starving.and_then(|(shape, _)| self.starvation(shape)),
            costs: Vec::new(),
            measured: None,
        };
        self.with_needs(row, shapes, &surveys)
    }
}
