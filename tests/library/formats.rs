//! What earlier releases saved must still open, and the corpus's findings stay mended.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::tempdir;
use txplore::campaign::merge;
use txplore::{Anomaly, Finding, Level, Test};

use crate::built_in;
use crate::toy::{FORGETS_EMPTY_SCANS, SOUND, Toy};

/// These are never made anew. A new format gets new samples beside them.
pub fn sample(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/library/samples").join(path)
}

pub const ENGINE_FINDING: &str = "campaign-1/findings/si_G2-item-rw-rw.json";

#[test]
fn findings_of_format_1_open_and_replay() {
    let finding = Finding::load(sample(ENGINE_FINDING)).unwrap();
    assert_eq!(
        built_in("si").check_finding(&finding).unwrap_err().finding().unwrap().anomaly,
        Anomaly::G2Item
    );
    built_in("ssi").check_finding(&finding).unwrap();

    let finding = Finding::load(sample("store-finding-1.json")).unwrap();
    let failure = Test::store::<Toy<FORGETS_EMPTY_SCANS>>().check_finding(&finding).unwrap_err();
    assert_eq!(failure.finding().unwrap().anomaly, Anomaly::G2);
    Test::store::<Toy<SOUND>>().check_finding(&finding).unwrap();
    assert!(built_in("si").check_finding(&finding).unwrap_err().to_string().contains("a store's finding"));
}

#[test]
fn a_campaign_state_of_format_1_opens_and_resumes() {
    let (resumed, fresh) = (tempdir().unwrap(), tempdir().unwrap());
    let saved = merge(&[sample("campaign-1")], &resumed).unwrap();
    assert_eq!((saved.seed, saved.runs, saved.findings().count()), (1, 12, 1));
    // This also fails if the seed has come to mean other runs, which calls for a new generator version.
    let campaign = built_in("si").seed(1).runs(20).campaign(Level::Serializable);
    campaign.run(&resumed).unwrap();
    campaign.run(&fresh).unwrap();
    let state = |dir: &Path| fs::read_to_string(dir.join("campaign.json")).unwrap();
    assert_eq!(state(resumed.path()), state(fresh.path()));
}

#[test]
fn a_finding_opens_as_editors_save_it() {
    let (dir, clean) = (tempdir().unwrap(), fs::read_to_string(sample(ENGINE_FINDING)).unwrap());
    let text = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big = clean.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for bytes in [little, big, text.into_bytes()] {
        fs::write(dir.path().join("a.JSON"), bytes).unwrap();
        assert_eq!(Finding::load_all(&dir).unwrap()[0].1, Finding::load(sample(ENGINE_FINDING)).unwrap());
    }
}

#[test]
fn no_finding_in_the_corpus_shows_any_more() {
    let findings = Finding::load_all(Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus/findings")).unwrap();
    assert!(!findings.is_empty());
    for (path, finding) in findings {
        let verdict = built_in(&finding.engine).check_finding(&finding);
        assert!(verdict.is_ok(), "{}: {verdict:?}", path.display());
    }
}
