//! The engines, the generator and the explorers, tested through each other.

mod audit;
mod costs;
mod durability;
mod factored;
mod generator;
mod lock_manager;
mod matrix;
mod oracle;
mod promises;
mod reductions;
mod shapes;
mod sorted;
mod ssi;
mod views;

use txplore_engine::EngineSpec;
use txplore_sim::generate::KvWorkload;
use txplore_sim::{Machine, Settings, Status, Trace};

fn engine(name: &str) -> EngineSpec {
    name.parse().unwrap()
}

fn machine(spec: &EngineSpec, kv: &KvWorkload, settings: Settings) -> Machine {
    Machine::new(&kv.workload(), spec.engine(), settings).unwrap()
}

fn settings(change: impl FnOnce(&mut Settings)) -> Settings {
    let mut settings = Settings::default();
    change(&mut settings);
    settings
}

fn run_with(name: &str, kv: &str, schedule: &str, settings: Settings) -> Trace {
    let machine = machine(&engine(name), &kv.parse().unwrap(), settings);
    Trace::record(&machine, &machine.parse_schedule(schedule).unwrap()).unwrap()
}

fn run(name: &str, kv: &str, schedule: &str) -> Trace {
    run_with(name, kv, schedule, Settings::default())
}

fn has(trace: &Trace, status: Status) -> bool {
    trace.steps.iter().flat_map(|step| &step.entries).any(|entry| entry.status == status)
}

/// The clients that were aborted, in order.
fn aborted(trace: &Trace) -> Vec<&str> {
    let entries =
        trace.steps.iter().flat_map(|step| &step.entries).filter(|entry| entry.status == Status::Aborted);
    entries.map(|entry| trace.clients[entry.lane.unwrap()].as_str()).collect()
}

/// The engine's description of itself after the first `steps`, as `topic: text`.
fn facts_after(trace: &Trace, steps: usize) -> Vec<String> {
    trace.steps[steps - 1].engine.iter().map(|fact| format!("{}: {}", fact.topic, fact.text)).collect()
}

fn abort_reasons(trace: &Trace) -> Vec<&str> {
    let entries = trace.steps.iter().flat_map(|step| &step.entries);
    entries.filter(|entry| entry.status == Status::Aborted).map(|entry| entry.result.as_str()).collect()
}
