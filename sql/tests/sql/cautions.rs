//! Where "safe" would mislead without a word of caution.

use txplore_checker::Level;
use txplore_sim::Settings;
use txplore_sim::explorer::SearchOptions;
use txplore_sim::survey::Survey;

use crate::{chosen, example, explore};

const CHECK_AND_INSERT: &str = "create table u (id int primary key, name text);
    client register(:id in (1, 2));
    insert into u select :id, 'kim' where not exists (select 1 from u where name = 'kim');
    invariant one_kim: select count(*) <= 1 from u;";

fn cautions(text: &str, engine: &str) -> Vec<String> {
    let chosen = chosen(text, 2);
    [chosen.failures_alone(), chosen.cautions(Some(&engine.parse().unwrap()), Settings::default())].concat()
}

#[test]
fn a_lone_statement_is_one_step_unless_steps_are_rows() {
    assert!(explore(CHECK_AND_INSERT, "postgres").violated.is_empty());
    let (chosen, mut settings) = (chosen(CHECK_AND_INSERT, 2), Settings::default());
    settings.row_steps = true;
    let survey = Survey::new(&chosen, settings, SearchOptions::default(), None, Level::Serializable);
    assert!(survey.explore(&"postgres".parse().unwrap(), || ()).unwrap().violated.contains("one_kim"));
    assert_eq!([chosen.failures_alone(), chosen.cautions(None, settings)].concat(), [""; 0]);
}

#[test]
fn each_caution_names_its_place() {
    let table =
        "create table t (id int primary key, n int not null); insert into t values (1, 0);\nclient a();\n";
    for (text, engine, start) in [
        (CHECK_AND_INSERT, "2pl", "Line 3: a statement outside any transaction"),
        (&format!("{table} insert into t (id) values (2);"), "2pl", "Even when a runs alone, `insert into t"),
        (&format!("{table} select n from t for update;"), "SI", "Line 3: si takes `for update`"),
        (&format!("{table} update t set id = 2;"), "postgres", "Line 3: an update changes a primary key"),
    ] {
        let found = cautions(text, engine);
        assert!(matches!(&found[..], [only] if only.starts_with(start)), "{found:?}");
    }
    assert_eq!(
        [cautions(example("doctors"), "si"), cautions(example("counter-atomic"), "postgres")].concat(),
        [""; 0]
    );
}
