//! Reading txplore's own JSON histories.

use txplore_checker::append::{Recording, is_item_json};
use txplore_checker::{Level, Mistake};

use crate::{damaged, rng};

const LOST_UPDATE: &str = r#"{"format": 1, "initial": {"x": 100},
 "transactions": [
  {"id": "alice", "start": 1, "end": 4, "operations": [{"read": "x", "value": 100}, {"write": "x", "value": 150}]},
  {"id": "bob", "start": 2, "end": 3, "operations": [{"read": "x", "value": 100.0}, {"write": "x", "value": 50}]},
  {"id": "carol", "status": "aborted", "operations": [{"write": "x", "value": "never"}]}],
 "versions": {"x": [100, 50, 150]}}"#;

/// The findings after `from` is replaced by `to`.
fn summaries(from: &str, to: &str) -> Result<String, (String, Mistake)> {
    assert!(LOST_UPDATE.contains(from));
    let text = LOST_UPDATE.replacen(from, to, 1);
    let recording = Recording::from_item_json(&text).map_err(|mistake| (text.clone(), mistake))?;
    Ok(recording.judge(Level::Serializable).explanations.iter().map(|it| it.summary.as_str()).collect())
}

#[test]
fn values_tell_who_read_what() {
    assert!(is_item_json(LOST_UPDATE.as_bytes()));
    let findings = [
        ("", "", "alice read x and wrote it, and did not see bob's write"),
        (r#""x": [100, 50, 150]"#, "", "bob read x and wrote it, and did not see alice's write"),
        ("100.0", r#""never""#, r#"bob read "never" from x, which carol wrote and rolled back"#),
        ("\"aborted\"", "\"Aborted\", \"start\": 0.5", "alice read x and wrote it"),
        ("{\"format\": 1,", "// saved today\n{\"format\": 1.0,", "alice read x and wrote it"),
        ("100.0", "7", "bob read 7 from x, which nobody wrote"),
        (
            "50}]},\n  {\"id\": \"carol",
            "50}, {\"read\": \"x\", \"value\": 100}]}, {\"id\": \"c",
            "then read its initial value",
        ),
    ];
    for (from, to, expected) in findings {
        let found = summaries(from, to).unwrap();
        assert!(found.contains(expected), "{found}");
    }
    assert_eq!(summaries(r#""value": 100}"#, r#""value": 50}"#).unwrap(), "");
}

#[test]
fn a_mistake_is_marked_on_its_line() {
    let mistakes = [
        (r#""format": 1"#, r#""format": 2"#, 1, "only format 1"),
        (r#""format": 1,"#, "", 6, "missing field `format`"),
        (r#""id": "bob""#, r#""id": "alice""#, 4, "same id"),
        (r#""end": 3"#, r#""end": 1"#, 4, "before it starts"),
        (r#""end": 3"#, r#""ends": 3"#, 4, "unknown field `ends`"),
        (r#""aborted""#, r#""lost""#, 5, "unknown status"),
        (r#""never""#, "50", 5, "bob writes the same value"),
        (r#""never""#, "100", 5, "starts with"),
        (r#", "value": "never""#, "", 5, "missing field `value`"),
        (r#"{"read": "x","#, r#"{"read": "x", "write": "x","#, 3, "either"),
        ("50, 150]", "150]", 4, "missing from `versions`"),
        ("50, 150]", r#"50, 150, "never"]"#, 6, "no further version"),
        ("50, 150]", "50, 50]", 6, "no further version"),
        ("150}]},", "150}]}", 4, "expected `,`"),
    ];
    for (from, to, line, cause) in mistakes {
        let (text, mistake) = summaries(from, to).unwrap_err();
        let found = text[..mistake.span.start].matches('\n').count() + 1;
        assert!(found == line && mistake.message.contains(cause), "{to}: line {found}: {mistake}");
    }
}

#[test]
fn damaged_text_is_judged_or_refused_with_a_place() {
    let mut rng = rng(3);
    for text in (0..10_000).map(|_| damaged(LOST_UPDATE, &mut rng)) {
        match Recording::from_item_json(&text).map(|recording| recording.judge(Level::StrictSerializable)) {
            Ok(verdict) => assert_eq!(verdict.explanations.len(), verdict.anomalies.iter().count()),
            Err(mistake) => assert!(text.get(mistake.span).is_some(), "{text}"),
        }
    }
}
