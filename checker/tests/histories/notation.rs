//! Every spelling of textbook notation, and its mistakes.

use txplore_checker::textbook::{MAX_OPERATIONS, Schedule, is_textbook};

use crate::classes::random_history;
use crate::{damaged, rng};

const PLAIN: &str = "r1[x] w2[x] w1[y] c1 a2";

const SPELLINGS: &[&str] = &[
    "R1(X); W2(X); W1(Y); C1; A2;",
    "r_1(x), w_2(X), w_1(y), c_1, a_2.",
    "$H_1 = r_{1}[x] w_{2}[x] w_{1}[y] c_{1} a_{2}$",
    r"H = r_1[x] \; w_2[x] \to w_1[y] \, c_1 \quad a_2",
    "r₁(x) → w₂(x) → w₁(y) → c₁ → a₂",
    "r1[x]w2[x]w1[y]c1a2",
    "r1[x]...w2[x]...w1[y]...c1...a2",
    "S: r1 ( x )\u{a0}w2 ( x )\r\n\tw1 (y) commit1 abort2",
    "S = {r1(x), w2(x), w1(y), c1, a2}",
    "S = (r1(x), w2(x), w1(y), c1, a2)",
    "Schedule 3\nb1 r1(x) b2 w2(x) w1(y) e1 c1 a2",
    "read(T1, x) write(T2, x) write(1, y) commit(T1) rollback(2)",
    "T1:R(x), T2:W(x), T1:W(y), T1:Commit, T2:Abort",
    "T1: read(x)\nT2: write(x)\nT1: write(y); commit\nT2: abort",
    "1. T1: read(x)\n2. w2[x]\n3. w1[y]\n4. c1\n5. a2",
    "-- a comment\n# another\n/* and\nmore */ r1[x] w2[x] // to the end\nw1[y] /* here too */ c1 a2",
    "T1: R(x)      W(y) C\nT2:      W(x)        A",
    "T1: R(x)      W(y)\nT2:      W(x)\nc1 a2",
    "T1: R(x)      W(y)\nT2:      W(x)\n\nT1: C\nT2:   A",
    "T1: R(x)\nT2:      W(x)\nT1: W(y) C\nT2:      A",
    "r1(x)--w2(x)---w1(y)--c1--a2",
    "T1          T2\nread(x)\n            write(x)\ny := x - 50\nwrite(y)\ncommit\n            abort",
    "   T1      T2\n read(x)\n         write(x)\nwrite(y)\n commit\n          abort",
    "T1\tT2\nR(x)\t\n\tW(x)\nW(y)\nCommit\t\n\tAbort",
    "T1\t\tT2\nR(x)\n\t\tW(x)\nW(y)\nCommit\n\t\tAbort",
    "| # | T1 | T2 |\n|---|:--:|----|\n| 1 | r(x) | |\n| 2 | | w(x) |\n| 3 | w(y) | |\n| 4 | c | |\n| 5 | | a |",
    "+---+---+\n|T₁ |T₂ |\n+---+---+\n|r(x)|w(x)|\n|w(y)|   |\n|c  |a  |\n+---+---+",
    "```csv\nsep=;\nExercise 4, spring term\n;\nT1;T2\nr(x);\n;w(x)\nw(y);\nc;\n;a\n```",
    "Time,T1,T2\nt1,\"read(x)\",\nt2,,write(x)\nt3,write(y),\nt4,commit,\nt5,,abort",
    "Transaction 2;Transaction 1\n;read_item(x)\nwrite_item(x);\n;write_item(y)\n;commit\nrollback;",
];

#[test]
fn every_spelling_gives_the_same_history() {
    for text in SPELLINGS {
        for text in
            [text.to_string(), text.to_uppercase(), format!("\u{feff}{}\r\n", text.replace('\n', "\r\n"))]
        {
            let history = text.parse::<Schedule>().unwrap_or_else(|mistake| panic!("{text}\n{mistake:?}"));
            assert_eq!(history.to_string().to_lowercase(), PLAIN, "{text}");
            assert!(is_textbook(&text), "{text}");
        }
    }
}

#[test]
fn values_are_kept_and_missing_commits_are_added() {
    let read = |text: &str| text.parse::<Schedule>().unwrap().to_string();
    assert_eq!(read("R1(X, 50); W2(X, -5); w1[y=a]"), "r1[X=50] w2[X=-5] w1[y=a] c2 c1");
    assert_eq!(read("w7[x] r3[x] w7[y]"), "w7[x] r3[x] w7[y] c7 c3");
    assert_eq!(read("T1: r(x) w(x)\nT2: r(x) w(x)"), "r1[x] w1[x] r2[x] w2[x] c1 c2");
    assert_eq!(read("r1[x1] w2[x2]"), "r1[x1] w2[x2] c1 c2");
}

#[test]
fn a_doubtful_reading_is_noted() {
    for (text, note) in [
        ("w1[x1] w2[x2] c1 c2", "different items"),
        ("r1[y] w1(x, y) c1", "only a value"),
        ("r1[x] c1 -- w2[x]", "are a comment"),
        ("T1: r(x) c\nT2: w(x) c", "one after the other"),
    ] {
        let history: Schedule = text.parse().unwrap();
        assert!(matches!(history.notes(), [only] if only.contains(note)), "{text}: {:?}", history.notes());
    }
}

#[test]
fn a_request_may_state_what_a_snapshot_would_return() {
    assert_eq!(Schedule::requested("r1[x=1] w2[x=5] c2 r1[x=1] c1").unwrap().operations().len(), 5);
}

#[test]
fn sql_is_not_taken_for_it() {
    let sql =
        ["", "create table t (x int);", "begin; select 1;", "commit;", "-- r1[x]\nclient a;", "set x = 1;"];
    assert!(sql.iter().all(|text| !is_textbook(text)));
    assert!(is_textbook("r1[x w2[x]"));
}

#[test]
fn a_mistake_is_marked() {
    let mistakes = [
        ("r1[x] q2[x]", "q2[x]", "no operation"),
        ("r1[x] l2(x)", "l2(x)", "no operation"),
        ("r1[x w2[x]", "r1[", "not closed"),
        ("r1[x] w2 c1", "w2", "no item"),
        ("r1[x] w(x)", "w(x)", "no transaction"),
        ("r1[x] c1 w1[x]", "w1[x]", "already committed"),
        ("r1[x] a1 c1", "c1", "already aborted"),
        ("r1[P] w2[y in P]", "w2[y in P]", "brackets"),
        ("r70000[x]", "r70000[x]", "65535"),
        ("r1[x=50] w1[x=10] r2[x=50]", "r2[x=50]", "x is 10"),
        ("r1[x0] w2[x2] c2 w1[x1]", "r1[x0]", "version"),
        ("w1[x1] w2[x2] w2[y2] w1[y1]", "w1[x1]", "version"),
        ("w1(x1.1) r2(x1.1) w1(x1.2)", "w1(x1.1)", "version"),
        ("r1[x0] r2[x0] w1[x] w2[x]", "r1[x0]", "version"),
        ("r1(x,y) w2(y) w1(y)", "r1(x,y)", "another item"),
        ("T1          T2\n            write(A)\nA := A - 50; w(A)", "w(A)", "no one transaction"),
        ("T1: r(x)           w(x)\nT2: r(y) w(x) c", "r(y)", "order is open"),
        ("T1 | T2\nr2(x) |", "r2(x)", "among those of T1"),
        ("T1 | T2\n | | r(x)", "r(x)", "no one transaction"),
        ("T1: r(x)   w(x)\nT2:        r(x)", "r(x)", "order is open"),
        ("r1[x] y = w2[x]", "y", "no operation"),
        ("r1[x] x = 5 c1", "x", "no operation"),
        ("-- nothing", "", "no read or write"),
    ];
    for (text, marked, cause) in mistakes {
        let Err(mistake) = text.parse::<Schedule>() else { panic!("{text} was read") };
        assert!(
            text[mistake.span.clone()] == *marked && mistake.message.contains(cause),
            "{text}: {mistake:?}"
        );
    }
}

#[test]
fn input_past_a_limit_is_refused() {
    let transactions =
        |count| (1..=count).map(|txn| format!("w{txn}[x] ")).collect::<String>().parse::<Schedule>();
    assert!(transactions(64).unwrap().conflict_graph().serial_order().is_ok());
    assert!(transactions(65).unwrap_err().message.contains("more than 64"));
    assert!(
        "r1[x] ".repeat(MAX_OPERATIONS + 1).parse::<Schedule>().unwrap_err().message.contains("operations")
    );
}

#[test]
fn a_history_reads_back_from_its_own_text() {
    for seed in 0..500 {
        let history = random_history(seed);
        assert_eq!(history.to_string().parse::<Schedule>().unwrap().operations(), history.operations());
    }
}

#[test]
fn damaged_text_is_read_or_refused_with_a_place() {
    let (mut rng, mut refused) = (rng(1), 0);
    for text in SPELLINGS.iter().cycle().take(20_000).map(|text| damaged(text, &mut rng)) {
        is_textbook(&text);
        match text.parse::<Schedule>() {
            Ok(history) => {
                assert!(history.anomalies().iter().all(|it| history.explain(it).is_some()), "{text}")
            }
            Err(mistake) => {
                assert!(text.get(mistake.span).is_some(), "{text}");
                refused += 1;
            }
        }
    }
    assert!((5_000..19_000).contains(&refused), "{refused}");
}
