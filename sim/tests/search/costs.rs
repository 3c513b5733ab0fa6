use txplore_sim::costs::{Cost, Profile};

use crate::engine;

fn cost(name: &str, profile: Profile, clients: u8) -> Cost {
    Cost::measure(engine(name).engine(), profile, clients).unwrap()
}

#[test]
fn locking_thrashes_as_clients_are_added() {
    let [few, many] = [2, 16].map(|clients| cost("2pl", Profile::HighContention, clients));
    assert!(many.steps_waited * few.commits > 10 * few.steps_waited * many.commits);
    assert_eq!(many.deadlocks, many.total_aborts());
}

#[test]
fn only_a_snapshot_pays_for_a_long_reader_in_versions() {
    let [locking, snapshot] = ["2pl", "si"].map(|name| cost(name, Profile::LongReader, 8));
    assert!(locking.most_old_versions == 0 && locking.waits > 0);
    assert!(snapshot.most_old_versions > 3 && snapshot.waits == 0);
}

#[test]
fn an_abort_is_needless_unless_the_requests_formed_a_cycle() {
    // Two increments deadlock only after both have read, which is a cycle. No-wait also aborts a
    // read that merely comes after the other's write.
    let [detect, no_wait] = ["2pl", "2pl:deadlock=no-wait"].map(|name| cost(name, Profile::HotCounter, 2));
    assert!(detect.deadlocks > 0 && detect.needless_aborts == 0);
    assert!(no_wait.needless_aborts > 0);
    assert_eq!(detect.commits, 2 * Cost::WORKLOADS);
}
