//! The matrix, its formats and the manual's commands, through the binary.
#![cfg(feature = "cli")]

mod baseline;
mod escaping;
mod help;
mod matrix;

use std::path::Path;
use std::process::Command;

struct Ran {
    code: i32,
    out: String,
    err: String,
}

fn txplore_in(folder: &Path, args: &[&str]) -> Ran {
    let output = Command::new(env!("CARGO_BIN_EXE_txplore"))
        .args(args)
        .env_remove("COLUMNS")
        .current_dir(folder)
        .output()
        .unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Ran { code: output.status.code().unwrap(), out, err }
}

/// Runs it in the repository's root, with arguments that hold no spaces.
fn txplore(args: &str) -> Ran {
    txplore_in(Path::new(env!("CARGO_MANIFEST_DIR")), &args.split(' ').collect::<Vec<_>>())
}

/// Runs a command line as the manual prints it, with `txplore` on the path.
fn shell(folder: &Path, line: &str) -> Ran {
    let binaries = Path::new(env!("CARGO_BIN_EXE_txplore")).parent().unwrap().display();
    let path = format!("{binaries}:{}", std::env::var("PATH").unwrap());
    let output =
        Command::new("sh").args(["-c", line]).env("PATH", path).current_dir(folder).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Ran { code: output.status.code().unwrap(), out, err }
}
