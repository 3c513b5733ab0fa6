use crate::{shell, txplore};

#[test]
fn the_example_of_every_command_runs() {
    let overview = txplore("--help").out;
    let listed =
        overview.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let commands =
        listed.filter(|line| !line.starts_with("   ")).filter_map(|line| line.split_whitespace().next());
    let commands: Vec<&str> = commands.filter(|&command| command != "help").collect();
    assert!(commands.contains(&"matrix") && commands.contains(&"completions"));
    for command in commands {
        let help = txplore(&format!("{command} --help")).out;
        let (_, example) = help.split_once("\nExample").unwrap_or_else(|| panic!("{command} has no example"));
        let (_, example) = example.split_once('\n').unwrap();
        let ran = shell(tempfile::tempdir().unwrap().path(), example);
        assert!(ran.code < 2 && !ran.out.is_empty() && !ran.err.contains("error"), "{example}\n{}", ran.err);
    }
}

#[test]
fn completions_know_the_commands_and_their_flags() {
    for shell in ["bash", "zsh", "fish"] {
        let script = txplore(&format!("completions {shell}")).out;
        assert!(script.contains("matrix") && script.contains("baseline"), "{shell}");
    }
}

#[test]
fn the_commands_of_the_manual_run() {
    for page in ["README.md", "docs/matrix.md", "docs/engines.md"] {
        let (text, folder) = (std::fs::read_to_string(page).unwrap(), tempfile::tempdir().unwrap());
        let blocks = text.split("```sh\n").skip(1).filter_map(|rest| rest.split("```").next());
        let commands: Vec<&str> =
            blocks.flat_map(str::lines).filter(|line| line.starts_with("txplore ")).collect();
        assert!(!commands.is_empty(), "{page}");
        for command in commands {
            let ran = shell(folder.path(), command);
            assert!(ran.code < 2, "{page}: {command}\n{}", ran.err);
        }
    }
}
