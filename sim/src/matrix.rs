//! The isolation matrix: which anomalies each engine allows within a bound.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use txplore_checker::{Anomalies, Anomaly};
use txplore_engine::{Engine, EngineSpec};

use crate::costs::Cost;
use crate::explorer::{Explorer, SearchOptions, explore_parallel};
use crate::generate::{Alphabet, Bound, Shape, Sketch, Space};
use crate::{Machine, Referee, Settings, Witness, WorkloadError};

/// Small shapes that are searched first for a witness, so that it is as plain as can be.
const PLAIN_SHAPES: [Shape; 5] = [
    Shape::new(2, 2, Alphabet::ReadsAndWrites, false),
    Shape::new(2, 2, Alphabet::ReadsAndWrites, true),
    Shape::new(2, 3, Alphabet::ReadsAndWrites, false),
    Shape::new(2, 2, Alphabet::Basic, true),
    Shape::new(3, 2, Alphabet::ReadsAndWrites, false),
];

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Matrix {
    pub bound: Bound,
    pub shapes: Vec<CountedShape>,
    pub settings: Settings,
    pub engines: Vec<MatrixRow>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CountedShape {
    #[serde(flatten)]
    pub shape: Shape,
    /// Less those equal up to renaming.
    pub workloads: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MatrixRow {
    pub engine: String,
    pub workloads: u64,
    pub states: u64,
    pub complete: bool,
    /// Every classic anomaly, and any fault that was found.
    pub cells: BTreeMap<Anomaly, Cell>,
    /// A workload and schedule in which a transaction is aborted on every attempt, with retries on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub starvation: Option<Run>,
    /// Empty unless [`Matrix::add_costs`] was called.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub costs: Vec<Cost>,
}

/// A run of a generated workload.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Run {
    pub workload: Sketch,
    #[serde(flatten)]
    pub trace: crate::Trace,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cell {
    pub verdict: Verdict,
    pub witness: Option<Witness>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Allowed,
    /// No run within the bound shows it.
    NotFound,
    /// A budget ran out before any run showed it.
    Incomplete,
}

/// What a search of many workloads saw.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Survey {
    pub anomalies: Anomalies,
    pub starves: bool,
    pub states: u64,
    pub complete: bool,
}

impl Default for Survey {
    fn default() -> Self {
        Survey { anomalies: Anomalies::NONE, starves: false, states: 0, complete: true }
    }
}

impl Survey {
    fn and(self, other: Survey) -> Survey {
        Survey {
            anomalies: self.anomalies | other.anomalies,
            starves: self.starves || other.starves,
            states: self.states + other.states,
            complete: self.complete && other.complete,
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

    /// Runs every interleaving of every workload of `shape`, on all threads.
    pub fn survey(&self, shape: &Shape) -> Result<Survey, WorkloadError> {
        if self.goes_one_by_one() {
            return self.survey_one_by_one(shape);
        }
        let space = Space::new(shape, self.engine, self.settings)?;
        let (coverage, tallies) =
            explore_parallel(&space, &self.options, |(referee, found): &mut (Referee, Anomalies), end| {
                *found |= referee.anomalies(space.machine(), &end.state);
            });
        let anomalies = tallies.iter().fold(Anomalies::NONE, |all, (_, found)| all | *found);
        Ok(Survey { anomalies, starves: false, states: coverage.states, complete: coverage.complete })
    }

    /// Like [`survey`](Self::survey), with a search of its own for each workload.
    pub fn survey_one_by_one(&self, shape: &Shape) -> Result<Survey, WorkloadError> {
        let surveys = shape.workloads().par_bridge().map_init(Default::default, |tools, sketch| {
            let survey = self.survey_workload(&sketch, tools)?;
            self.options.progress.inspect(|progress| progress(survey.states));
            Ok(survey)
        });
        surveys.try_reduce(Survey::default, |a, b| Ok(a.and(b)))
    }

    fn survey_workload(
        &self,
        sketch: &Sketch,
        (explorer, referee): &mut (Explorer<Machine>, Referee),
    ) -> Result<Survey, WorkloadError> {
        let machine = Machine::new(&sketch.workload(), self.engine, self.settings)?;
        let mut survey = Survey::default();
        let coverage = explorer.run(&machine, &SearchOptions { progress: None, ..self.options }, |end, _| {
            survey.anomalies |= referee.anomalies(&machine, end);
            survey.starves |= !end.starved().is_empty();
            ControlFlow::Continue(())
        });
        Ok(Survey { states: coverage.states, complete: coverage.complete, ..survey })
    }

    /// The first workload of `shape`, in a fixed order, whose survey passes `wanted`.
    fn first_workload(&self, shape: &Shape, wanted: impl Fn(&Survey) -> bool) -> Option<Sketch> {
        let mut tools = Default::default();
        shape
            .workloads()
            .find(|sketch| self.survey_workload(sketch, &mut tools).is_ok_and(|survey| wanted(&survey)))
    }

    /// For each of `wanted` that `shape` shows, the first workload that does, in a fixed order.
    /// The search stops when it has `enough`.
    fn first_workloads(&self, shape: &Shape, mut wanted: Anomalies, enough: usize) -> Vec<(Anomaly, Sketch)> {
        let Ok(space) = Space::new(shape, self.engine, self.settings) else {
            let first = |anomaly| self.first_workload(shape, |survey| survey.anomalies.contains(anomaly));
            return wanted
                .iter()
                .filter_map(|anomaly| Some((anomaly, first(anomaly)?)))
                .take(enough)
                .collect();
        };
        let (mut found, mut referee) = (Vec::new(), Referee::default());
        Explorer::default().run(&space, &SearchOptions::default(), |end, schedule| {
            let new = referee.anomalies(space.machine(), &end.state) & wanted;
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
            if wanted.is_empty() {
                break;
            }
            for (anomaly, sketch) in self.first_workloads(shape, wanted, wanted.iter().count()) {
                if let Some(witness) = Witness::search(self.engine, sketch, self.settings, anomaly) {
                    wanted = wanted - Anomalies::of(&[anomaly]);
                    witnesses.push(witness);
                }
            }
        }
        witnesses
    }

    /// A minimal witness of whichever of `wanted` the search of `shapes` meets first, on one thread.
    pub fn first_witness(&self, shapes: &[Shape], wanted: Anomalies) -> Option<Witness> {
        let (anomaly, sketch) =
            shapes.iter().find_map(|shape| self.first_workloads(shape, wanted, 1).into_iter().next())?;
        Witness::search(self.engine, sketch, self.settings, anomaly)
    }

    /// A witness from the few smallest workloads, without exhausting any bound.
    pub fn plain_witness(&self, anomaly: Anomaly) -> Option<Witness> {
        self.witnesses(&PLAIN_SHAPES, Anomalies::of(&[anomaly])).pop()
    }

    fn starvation(&self, shape: &Shape) -> Option<Run> {
        let mut fails = |sketch: &Sketch, _: &_| {
            let machine = Machine::new(&sketch.workload(), self.engine, self.settings).ok()?;
            let schedule =
                crate::find_schedule(&machine, &SearchOptions::default(), |end| !end.starved().is_empty())?;
            crate::Trace::record(&machine, &schedule).ok()
        };
        let sketch = self.first_workload(shape, |survey| survey.starves)?;
        let trace = fails(&sketch, &crate::Trace::default())?;
        let (workload, trace) = crate::explorer::shrink(sketch, trace, Sketch::smaller, &mut fails);
        Some(Run { workload, trace })
    }

    /// The engine's row of a matrix.
    pub fn row(&self, name: &str, shapes: &[Shape]) -> Result<MatrixRow, WorkloadError> {
        let surveys: Vec<Survey> =
            shapes.par_iter().map(|shape| self.survey(shape)).collect::<Result<_, _>>()?;
        let total = surveys.iter().cloned().fold(Survey::default(), Survey::and);
        let mut witnesses = self.witnesses(&PLAIN_SHAPES, total.anomalies);
        for (shape, survey) in shapes.iter().zip(&surveys) {
            let known: Anomalies = witnesses.iter().map(|witness| witness.anomaly).collect();
            witnesses.extend(self.witnesses([shape], survey.anomalies - known));
        }
        let cell = |anomaly| {
            let verdict = match (total.anomalies.contains(anomaly), total.complete) {
                (true, _) => Verdict::Allowed,
                (false, true) => Verdict::NotFound,
                (false, false) => Verdict::Incomplete,
            };
            (
                anomaly,
                Cell {
                    verdict,
                    witness: witnesses.iter().find(|witness| witness.anomaly == anomaly).cloned(),
                },
            )
        };
        let starving = shapes.iter().zip(&surveys).find(|(_, survey)| survey.starves);
        Ok(MatrixRow {
            engine: name.to_owned(),
            workloads: shapes.iter().map(Shape::workload_count).sum(),
            states: total.states,
            complete: total.complete,
            cells: (Anomalies::CLASSIC | total.anomalies).iter().map(cell).collect(),
            starvation: starving.and_then(|(shape, _)| self.starvation(shape)),
            costs: Vec::new(),
        })
    }
}

impl MatrixRow {
    pub fn allowed(&self) -> Anomalies {
        self.cells
            .iter()
            .filter(|(_, cell)| cell.verdict == Verdict::Allowed)
            .map(|(&anomaly, _)| anomaly)
            .collect()
    }
}

impl Matrix {
    /// Searches `bound` on each engine. `on_row` is called as each is finished, in no fixed order.
    pub fn search(
        engines: &[EngineSpec],
        bound: Bound,
        settings: Settings,
        options: SearchOptions,
        on_row: impl Fn() + Sync,
    ) -> Result<Matrix, WorkloadError> {
        let shapes = bound.shapes();
        let row = |spec: &EngineSpec| {
            Surveyor { engine: spec.engine(), settings, options }
                .row(spec.name(), &shapes)
                .inspect(|_| on_row())
        };
        let engines = engines.par_iter().with_max_len(1).map(row).collect::<Result<_, _>>()?;
        let shapes = shapes
            .into_iter()
            .map(|shape| CountedShape { shape, workloads: shape.workload_count() })
            .collect();
        Ok(Matrix { bound, shapes, settings, engines })
    }

    /// Measures the costs of `engines`, which are those that the matrix was searched on.
    pub fn add_costs(&mut self, engines: &[EngineSpec]) -> Result<(), WorkloadError> {
        self.engines.iter_mut().zip(Cost::of_engines(engines)?).for_each(|(row, costs)| row.costs = costs);
        Ok(())
    }

    pub fn is_complete(&self) -> bool {
        self.engines.iter().all(|row| row.complete)
    }

    /// Like [`search`](Self::search) for one anomaly. An engine that shows it on one of the smallest
    /// workloads is not searched further, and its row has only that cell.
    pub fn search_for(
        anomaly: Anomaly,
        engines: &[EngineSpec],
        bound: Bound,
        settings: Settings,
        options: SearchOptions,
    ) -> Result<Matrix, WorkloadError> {
        let mut matrix = Matrix::search(&[], bound, settings, options, || ())?;
        for spec in engines {
            let surveyor = Surveyor { engine: spec.engine(), settings, options };
            matrix.engines.push(match surveyor.plain_witness(anomaly) {
                None => surveyor.row(spec.name(), &bound.shapes())?,
                witness => MatrixRow {
                    engine: spec.name().to_owned(),
                    workloads: 0,
                    states: 0,
                    complete: false,
                    cells: [(anomaly, Cell { verdict: Verdict::Allowed, witness })].into(),
                    starvation: None,
                    costs: Vec::new(),
                },
            });
        }
        Ok(matrix)
    }
}
