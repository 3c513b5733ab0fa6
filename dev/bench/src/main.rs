//! `cargo run --release -- [NAME]...` in this folder runs the named benchmarks, or all of them.

mod exploration;
mod fuzz;
mod harness;
mod histories;
mod latches;
mod matrix;
mod robust;
mod rows;
mod scenarios;
mod spec;

use anyhow::{Result, bail};

type Benchmark = fn() -> Result<()>;

const BENCHMARKS: &[(&str, Benchmark)] = &[
    ("histories", histories::against_adya),
    ("histories-scaling", histories::scaling),
    ("latches", latches::default),
    ("matrix", matrix::default),
    ("matrix-all", matrix::all),
    ("matrix-deep", matrix::deep),
    ("first-witness", matrix::first_witness),
    ("fuzz", fuzz::rate),
    ("fuzz-soak", fuzz::soak),
    ("explore", scenarios::explore),
    ("large-setup", scenarios::large_setup),
    ("rows", rows::tenfold),
    ("advise", scenarios::advise),
    ("any-clients", robust::any_clients),
    ("spec", spec::receipt_report),
    ("rings", exploration::rings),
    ("stateright-si", || exploration::against_stateright("si", 20.0)),
    ("stateright-ssi", || exploration::against_stateright("ssi", 20.0)),
    ("stateright-2pl", || exploration::against_stateright("2pl", 10.0)),
    ("stateright-postgres", || exploration::against_stateright("postgres", 10.0)),
    ("stateright-mariadb", || exploration::against_stateright("mariadb", 10.0)),
    ("si-models", exploration::against_si_models),
];

fn main() -> Result<()> {
    let wanted: Vec<String> = std::env::args().skip(1).collect();
    if let [command, arguments @ ..] = &wanted[..]
        && command == exploration::CONTESTANT
    {
        return exploration::contestant(arguments);
    }
    let names: Vec<&str> = BENCHMARKS.iter().map(|&(name, _)| name).collect();
    if let Some(unknown) = wanted.iter().find(|name| !names.contains(&name.as_str())) {
        bail!("unknown benchmark `{unknown}`; the valid ones are {}", names.join(", "));
    }
    for (name, run) in BENCHMARKS {
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
            println!("\n== {name}");
            run()?;
        }
    }
    Ok(())
}
