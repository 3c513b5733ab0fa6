//! The engines, the generator and the explorers, tested through each other.

mod costs;
mod durability;
mod generator;
mod matrix;
mod oracle;
mod promises;
mod reductions;

use txplore_engine::EngineSpec;
use txplore_sim::generate::Sketch;
use txplore_sim::{Machine, Settings, Trace};

fn engine(name: &str) -> EngineSpec {
    name.parse().unwrap()
}

fn machine(spec: &EngineSpec, sketch: &Sketch, settings: Settings) -> Machine {
    Machine::new(&sketch.workload(), spec.engine(), settings).unwrap()
}

fn settings(change: impl FnOnce(&mut Settings)) -> Settings {
    let mut settings = Settings::default();
    change(&mut settings);
    settings
}

fn run_with(name: &str, sketch: &str, schedule: &str, settings: Settings) -> Trace {
    let machine = machine(&engine(name), &sketch.parse().unwrap(), settings);
    Trace::record(&machine, &machine.parse_schedule(schedule).unwrap()).unwrap()
}

fn run(name: &str, sketch: &str, schedule: &str) -> Trace {
    run_with(name, sketch, schedule, Settings::default())
}
