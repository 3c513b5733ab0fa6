//! Embeds every file of `scenarios/`, so that adding an example is adding a file.

use std::path::PathBuf;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=scenarios");
    let mut files: Vec<PathBuf> =
        fs::read_dir("scenarios")?.map(|file| Ok(file?.path())).collect::<io::Result<_>>()?;
    files.retain(|file| file.extension().is_some_and(|extension| extension == "sql" || extension == "txt"));
    files.sort_by_key(|file| file.with_extension(""));
    let entry = |file: &PathBuf| {
        let name = file.file_name().unwrap_or_default();
        format!(
            "Entry {{ file: {name:?}, text: include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/scenarios/\", {name:?})) }},\n"
        )
    };
    let out = PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default()).join("entries.rs");
    fs::write(out, format!("&[\n{}]", files.iter().map(entry).collect::<String>()))
}
