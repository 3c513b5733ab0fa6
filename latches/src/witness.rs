//! One run told step by step, and the smallest run that shows a harm.

use std::hash::Hash;
use std::ops::ControlFlow;

use serde::Serialize;
use txplore_engine::Fingerprinter;
use txplore_sim::explorer::{Explorer, SearchOptions, System, shrink};

use crate::drawing::draw;
use crate::model::{Actor, Model, State};
use crate::node::Value;
use crate::pager::{Mode, Request};
use crate::{FanOut, Harm, Protocol, Scenario};

/// A run with a harm. Without any one of its operations, nodes or keys, no run has that harm.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Violation {
    pub kind: Harm,
    pub witness: Run,
}

/// Its first five fields replay it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Run {
    pub protocol: Protocol,
    pub fan_out: FanOut,
    pub tree: String,
    pub operations: Vec<String>,
    pub schedule: String,
    /// The tree before the first step.
    pub drawing: String,
    pub steps: Vec<RunStep>,
    pub harm: Option<Harm>,
    /// What is wrong with it, in words.
    pub summary: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RunStep {
    /// Counted from 1.
    pub operation: usize,
    pub action: String,
    /// The tree and its latches afterwards, if this is the last step or another operation goes next.
    pub drawing: Option<String>,
}

impl Violation {
    /// `model` must have a run with `kind`.
    pub(crate) fn minimal(model: Model, kind: Harm, options: &SearchOptions) -> Violation {
        let protocol = model.protocol;
        let fails = |scenario: &Scenario| {
            let model = Model { protocol, scenario: scenario.clone() };
            first_run(&model, options, |state| model.shows(state, kind))
        };
        let schedule = fails(&model.scenario).unwrap_or_default();
        let (scenario, schedule) =
            shrink(model.scenario, schedule, Scenario::smaller, |smaller, _| fails(smaller));
        let model = Model { protocol, scenario };
        let within = |switches| {
            first_run(&FewSwitches { model: &model, switches }, options, |turn| {
                model.enabled(&turn.state).is_empty() && model.shows(&turn.state, kind)
            })
        };
        let switches = schedule.chunk_by(PartialEq::eq).count().saturating_sub(1);
        let schedule = (0..switches).find_map(within).unwrap_or(schedule);
        Violation { kind, witness: Run::record(&model, &schedule) }
    }
}

fn first_run<S: System>(
    system: &S,
    options: &SearchOptions,
    wanted: impl Fn(&S::State) -> bool,
) -> Option<Vec<S::Step>> {
    let mut found = None;
    Explorer::default().run(system, options, |state, schedule| {
        found = wanted(state).then(|| schedule.to_vec());
        if found.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    found
}

impl Model {
    fn shows(&self, end: &State, harm: Harm) -> bool {
        self.judge(end).is_some_and(|(found, _)| found == harm)
    }

    fn enabled(&self, state: &State) -> Vec<Actor> {
        let mut enabled = Vec::new();
        self.steps(state, &mut enabled);
        enabled
    }
}

/// The runs of a model that pass from one operation to another only so often.
struct FewSwitches<'a> {
    model: &'a Model,
    switches: usize,
}

#[derive(Clone)]
struct Turn {
    state: State,
    last: Option<Actor>,
    switches: usize,
}

impl System for FewSwitches<'_> {
    type State = Turn;
    type Step = Actor;
    type Scratch = ();

    fn initial(&self) -> Turn {
        Turn { state: self.model.initial(), last: None, switches: 0 }
    }

    fn steps(&self, turn: &Turn, out: &mut Vec<Actor>) {
        let is_allowed =
            |&actor: &Actor| turn.switches < self.switches || turn.last.is_none_or(|last| last == actor);
        out.extend(self.model.enabled(&turn.state).into_iter().filter(is_allowed));
    }

    fn apply(&self, turn: &mut Turn, actor: Actor, scratch: &mut ()) {
        turn.switches += usize::from(turn.last.replace(actor).is_some_and(|last| last != actor));
        self.model.apply(&mut turn.state, actor, scratch);
    }

    fn fingerprint(&self, turn: &Turn, into: &mut Fingerprinter) {
        self.model.fingerprint(&turn.state, into);
        (turn.last, turn.switches).hash(into);
    }
}

impl Run {
    /// Takes the steps of `schedule`, which must be possible, and goes on to the end.
    pub(crate) fn record(model: &Model, schedule: &[Actor]) -> Run {
        let (mut state, mut steps) = (model.initial(), Vec::<RunStep>::new());
        let drawing = draw(model, &state);
        while let Some(actor) = schedule.get(steps.len()).or(model.enabled(&state).first()).copied() {
            let (operation, mut action) = (actor.0 + 1, action(model, &state, actor));
            model.apply(&mut state, actor, &mut ());
            let progress = &state.operations[actor.0];
            if progress.next().is_none() {
                let found: Vec<String> = progress
                    .answer
                    .iter()
                    .map(|&(key, value)| match value {
                        Value(0) => key.to_string(),
                        Value(writer) => format!("{key} (from {writer})"),
                    })
                    .collect();
                action += &format!(
                    "; ends, having found {}",
                    if found.is_empty() { "nothing".to_owned() } else { found.join(", ") }
                );
            }
            if let Some(before) = steps.last_mut().filter(|before| before.operation == operation) {
                before.drawing = None;
            }
            steps.push(RunStep { operation, action, drawing: Some(draw(model, &state)) });
        }
        let (harm, summary) = model.judge(&state).unzip();
        Run {
            protocol: model.protocol,
            fan_out: model.scenario.tree.fan_out,
            tree: model.scenario.tree.to_string(),
            operations: model.scenario.operations.iter().map(ToString::to_string).collect(),
            schedule: steps.iter().map(|step| step.operation.to_string()).collect::<Vec<_>>().join(" "),
            drawing,
            steps,
            harm,
            summary,
        }
    }
}

/// The next step of `actor`, in words.
fn action(model: &Model, state: &State, actor: Actor) -> String {
    let progress = &state.operations[actor.0];
    let unlatched =
        |id: crate::node::NodeId| if progress.held & id.bit() == 0 { " without its latch" } else { "" };
    match progress.next().copied().unwrap_or(Request::GiveUp) {
        Request::Acquire(id, Mode::Shared) => format!("latch {id} shared"),
        Request::Acquire(id, Mode::Exclusive) => format!("latch {id} exclusively"),
        Request::Release(id) => format!("release {id}"),
        Request::Read(id) => {
            let node = model.node(state, id).map_or_else(|| "(freed)".to_owned(), ToString::to_string);
            format!("read {id} {node}{}", unlatched(id))
        }
        Request::Write(id, node) => format!("write {id} {node}{}", unlatched(id)),
        Request::Create(id, node) => format!("create {id} {node}"),
        Request::Free(id) => format!("free {id}"),
        Request::GiveUp => "cannot go on".to_owned(),
    }
}
