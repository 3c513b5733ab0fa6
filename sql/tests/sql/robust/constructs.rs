//! What each construct does and does not protect.

use txplore_sim::Conflicts;
use txplore_sql::robust::{Decision, Level, allocate};

use super::{RC, RR, SERIALIZABLE, is_robust, parse, search, verdict};

const TABLES: &str = "
    create table a (id int primary key, n int not null); insert into a values (1, 0), (2, 0);
    create table b (id int primary key, n int not null); insert into b values (1, 0), (2, 0);
    create table child (id int primary key, a int not null references a, n int not null); insert into child values (1, 1, 0);
    create table u (id int primary key, name int unique); insert into u values (1, 1);";

/// `programs` are separated by `|`. Each is one transaction, unless it has a `begin` of its own.
fn scenario(programs: &str) -> String {
    let client = |(at, program): (usize, &str)| match program.contains("begin") {
        true => format!("\nclient c{at}(:x in (1, 2), :y in (1, 2)); {program}"),
        false => format!("\nclient c{at}(:x in (1, 2), :y in (1, 2)); begin; {program} commit;"),
    };
    [TABLES.to_owned()].into_iter().chain(programs.split('|').enumerate().map(client)).collect()
}

/// `expected` has a sign for read committed, repeatable read, serializable and `si`: `+` for robust,
/// `-` for a witness, and `?` for unknown.
#[track_caller]
fn check(expected: &str, programs: &str) {
    let sign =
        |engine| is_robust(&scenario(programs), engine).map_or('?', |robust| if robust { '+' } else { '-' });
    assert_eq!(String::from_iter([RC, RR, SERIALIZABLE, "si"].map(sign)), expected, "{programs}");
}

#[test]
fn a_lost_update_needs_a_snapshot_or_a_lock() {
    check("-+++", "select n into :n from a where id = :x; update a set n = :n + 1 where id = :x;");
    check("++++", "select n into :n from a where id = :x for update; update a set n = :n + 1 where id = :x;");
    check(
        "-+++",
        "select n into :n from a where id = :x for key share; update a set n = :n + 1 where id = :x;",
    );
    check("++++", "update a set n = n + 1 where id = :x and n < 5;");
    check("++++", "select n from a where id in (:x, :y) for update; update a set n = 1 where id = :x;");
}

#[test]
fn a_lock_is_no_write_on_postgres() {
    let skew = "select n from b where id = :x; update b set n = n + 1 where id = :y;";
    check("--+-", skew);
    check("+-++", &format!("select 1 from a where id = 1 for update; {skew}"));
    check("++++", &format!("update a set n = n where id = 1; {skew}"));
}

#[test]
fn a_row_that_may_be_missing_guards_nothing() {
    let rest = "select n into :n from b where id = :x; update b set n = :n + 1 where id = :x;";
    let Decision::NotRobust(witness) =
        verdict(&scenario(&format!("update a set n = n where id = :x; {rest}")), RC, Conflicts::Row)
    else {
        panic!()
    };
    assert!(!witness.rows.is_empty());
    check("-+++", &format!("update a set n = n where id = 3; {rest}"));
    check(
        "++++",
        &format!(
            "select n into :m from a where id = :x for update; if :m is null then rollback; end if; {rest}"
        ),
    );
}

#[test]
fn a_foreign_key_shows_that_the_parent_is_there() {
    let booking = "select count(*) into :n from child where a = :x; insert into child values (:y, :x, :n);";
    check("--+-", booking);
    check("++++", &format!("update a set n = n where id = :x; {booking}"));
}

#[test]
fn a_foreign_key_that_may_be_broken_shows_nothing() {
    let program = "select n into :m from child where id = :y and a = :x; if :m is null then rollback; end if;
        update a set n = n where id = :x; select n into :n from b where id = :x; update b set n = :n + 1 where id = :x;";
    let is_proved_after = |more: &str| {
        is_robust(&scenario(program).replacen("\nclient", &format!("{more}\nclient"), 1), RC) == Some(true)
    };
    let not_valid = "alter table child drop constraint child_a_fkey;
        alter table child add constraint k foreign key (a) references a not valid;";
    assert!(is_proved_after(""));
    assert!(!is_proved_after("alter table child disable trigger all;"));
    assert!(!is_proved_after("alter table a disable trigger all;"));
    assert!(!is_proved_after(not_valid));
    assert!(is_proved_after(&format!("{not_valid} alter table child validate constraint k;")));
    assert!(!is_proved_after("set session_replication_role = replica; insert into child values (2, 7, 0);"));
    assert!(is_proved_after("set session_replication_role = replica; insert into child values (2, 2, 0);"));
}

/// On a server each client reads another time, so its key keeps nobody out.
#[test]
fn two_readings_of_the_clock_are_not_taken_for_one_key() {
    let is_proved = |guard: &str, engine| {
        let program =
            format!("{guard}; select n into :n from a where id = :x; update a set n = :n + 1 where id = :x;");
        let text = format!("create table turns (at timestamp primary key, c int); {}", scenario(&program));
        is_robust(&text, engine) == Some(true)
    };
    let inserting = |key: &str| format!("insert into turns values ({key})");
    let locking = |key: &str| {
        format!(
            "update turns set c = 1 where at = {key} returning c into :c; if :c is null then rollback; end if"
        )
    };
    for guard in [inserting, locking] {
        assert!(is_proved(&guard("'2020-01-01'"), RC));
        for key in ["now()", "now() + interval '1 hour'", "current_date", "date_trunc('day', now())"] {
            assert!(!is_proved(&guard(key), RC) && is_proved(&guard(key), SERIALIZABLE), "{}", guard(key));
        }
    }
}

#[test]
fn a_unique_key_stops_a_second_insert() {
    check(
        "++++",
        "select count(*) into :n from u where name = :x; if :n = 0 then insert into u values (:y, :x); end if;",
    );
    check(
        "--+-",
        "select count(*) into :n from b where n = :x; if :n = 0 then insert into b values (:y, :x); end if;",
    );
    check("++++", "insert into b values (:x, 1) on conflict (id) do update set n = b.n + 1;");
}

#[test]
fn postgres_lets_an_insert_follow_a_delete_that_its_snapshot_misses() {
    check(
        "--++",
        "select n from b where id = :x; insert into b values (:x, 1); | delete from b where id = :x;",
    );
}

#[test]
fn serializable_does_not_see_what_a_skipped_insert_found() {
    let skipper = "insert into b values (:x, 1) on conflict do nothing; update a set n = n + 1 where id = 1;";
    let text = scenario(&format!("{skipper} | select n from a where id = 1; delete from b where id = :x;"));
    assert_eq!([SERIALIZABLE, "ssi"].map(|engine| is_robust(&text, engine)), [Some(false), Some(true)]);
    assert_eq!(allocate(&parse(&text), Conflicts::Row), None);
}

#[test]
fn a_write_protects_only_on_its_own_branch() {
    let read = "select n into :n from a where id = :x; update b set n = n + 1 where id = :y;";
    let other = "| select n from b where id = :y; update a set n = n + 1 where id = :x; update b set n = n where id = :y;";
    check("-+++", &format!("{read} {other}"));
    let write = "update a set n = n + 1 where id = :x;";
    let skew = |branches: String| {
        format!("select n into :n from a where id = :x; {branches} update a set n = 0 where id = :y;")
    };
    check("--+-", &skew(format!("if :n > 7 then {write} end if;")));
    check("-+++", &skew(format!("if :n > 7 then {write} else {write} end if;")));
    check("-+++", &skew(format!("if :n > 7 then rollback; end if; {write}")));
    check("--+-", &skew(format!("update a set n = 1 where id = :y; if :n > 7 then commit; end if; {write}")));
}

#[test]
fn many_branches_are_merged_without_a_wrong_proof() {
    let branches: String = (0..8)
        .map(|at| format!("if :n = {at} + 100 then update a set n = 1 where id = :x; end if;"))
        .collect();
    check(
        "--+-",
        &format!("select n into :n from a where id = :x; {branches} update a set n = 0 where id = :y;"),
    );
}

#[test]
fn each_transaction_of_a_template_stands_alone() {
    check(
        "++++",
        "select n into :n from a where id = :x; begin; update a set n = :n + 1 where id = :x; commit;",
    );
    check(
        "--+-",
        "update b set n = 1 where id = :x; begin; select n from a where id = :x; update a set n = 1 where id = :y; commit;",
    );
    check("--+-", "update a set n = (select n from a where id = :x) where id = :y;");
}

#[test]
fn levels_can_be_mixed() {
    let at = |level: &str, from: &str, to: &str| {
        format!(
            "begin isolation level {level}; select n from {from} where id = :x; update {to} set n = n + 1 where id = :x; commit;"
        )
    };
    check("+++-", &format!("{} | {}", at("serializable", "a", "b"), at("serializable", "b", "a")));
    check("----", &format!("{} | {}", at("serializable", "a", "b"), at("repeatable read", "b", "a")));
}

#[test]
fn locks_can_let_two_go_down_only_together() {
    let locked = |from, to| {
        format!(
            "select 1 from u where id = 1 for update; select n from {from} where id = :x; update {to} set n = 1 where id = :x;"
        )
    };
    let allocation =
        allocate(&parse(&scenario(&format!("{} | {}", locked("a", "b"), locked("b", "a")))), Conflicts::Row);
    assert!(allocation.unwrap().iter().all(|(_, level)| *level == Level::ReadCommitted));
}

#[test]
fn skip_locked_is_never_proved() {
    let text = scenario("select n from a where id = :x for update skip locked;");
    let Decision::Unknown { obstacles, .. } = verdict(&text, "ssi", Conflicts::Row) else { panic!() };
    assert_eq!(obstacles.iter().map(|it| it.line.0).collect::<Vec<_>>(), [6]);
}

#[test]
fn a_cycle_that_cannot_happen_is_unknown_with_its_statements() {
    let text = scenario(
        "select n into :n from a where id = :x; if :x = :y then update a set n = :n + 1 where id = :y; end if;",
    );
    let Decision::Unknown { cycle, .. } = verdict(&text, "si", Conflicts::Row) else { panic!() };
    assert_eq!(cycle[0].statement, "select n into :n from a where id = :x");
    assert_eq!(cycle[0].next_statement, "update a set n = :n + 1 where id = :y");
}

#[test]
fn two_updates_of_a_unique_column_are_robust_and_the_search_agrees() {
    let text = scenario("update u set name = :x + 1 where id = 1;");
    assert_eq!(is_robust(&text, RC), Some(true));
    assert!(search(&crate::chosen(&text, 2), RC, Conflicts::Row, u64::MAX).anomalies.is_empty());
}
