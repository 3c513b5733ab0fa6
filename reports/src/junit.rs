//! A campaign as JUnit XML: a suite for each engine, and a failed case for each finding.

use txplore_sim::campaign::{Group, Results, Shard, Summary};

use crate::campaign::verdict;
use crate::{Screen, finding_document, printable};

/// The summary for CI systems. An incomplete campaign has an error, so it never reads as passed.
pub fn junit(summary: &Summary) -> String {
    let suites: String = summary.results.iter().map(|results| suite(summary, results)).collect();
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites name=\"txplore\">\n{suites}</testsuites>\n"
    )
}

fn suite(summary: &Summary, results: &Results) -> String {
    let (engine, verdict) = (escaped(&results.claim.engine), verdict(summary, results));
    let case = |name: &str, body: String| {
        format!(
            "    <testcase classname=\"{engine}\" name=\"{}\">\n      {body}\n    </testcase>\n",
            escaped(name)
        )
    };
    let failed = |group: &Group| {
        let witness = finding_document(&group.finding).to_text(Screen::default());
        let witness: Vec<String> = witness.lines().map(escaped).collect();
        let (anomaly, file) = (group.finding.anomaly, escaped(&group.file));
        let body = format!("<failure type=\"{anomaly}\" message=\"{file}\">{}</failure>", witness.join("\n"));
        case(&group.shape, body)
    };
    let mut cases: Vec<String> = results.findings.iter().map(failed).collect();
    let level = results.claim.expect.name();
    if !summary.complete {
        cases.push(case(level, format!("<error type=\"incomplete\" message=\"{verdict}\"/>")));
    } else if cases.is_empty() {
        cases.push(case(level, format!("<system-out>{verdict}</system-out>")));
    }
    let shard =
        if summary.shard == Shard::WHOLE { String::new() } else { format!(", shard {}", summary.shard) };
    format!(
        "  <testsuite name=\"{engine}, seed {}{shard}\" tests=\"{}\" failures=\"{}\" errors=\"{}\">\n{}  </testsuite>\n",
        summary.seed,
        cases.len(),
        results.findings.len(),
        u8::from(!summary.complete),
        cases.concat(),
    )
}

/// One line as XML text or an attribute's value. What XML cannot hold at all is spelt as an escape.
fn escaped(line: &str) -> String {
    let spell = |c: char| match c {
        '&' => "&amp;".to_owned(),
        '<' => "&lt;".to_owned(),
        '>' => "&gt;".to_owned(),
        '"' => "&quot;".to_owned(),
        '\u{fffe}' | '\u{ffff}' => c.escape_unicode().to_string(),
        _ => c.to_string(),
    };
    printable(line).chars().map(spell).collect()
}
