//! Making a failing case small.

/// Replaces `case` by the first of its `smaller` neighbours that still `fails`, until none does.
/// `fails` returns the evidence, such as a schedule, and is given that of the case before.
pub fn shrink<Case, Evidence>(
    mut case: Case,
    mut evidence: Evidence,
    smaller: impl Fn(&Case) -> Vec<Case>,
    mut fails: impl FnMut(&Case, &Evidence) -> Option<Evidence>,
) -> (Case, Evidence) {
    loop {
        let failing = smaller(&case).into_iter().find_map(|next| Some((fails(&next, &evidence)?, next)));
        match failing {
            Some(found) => (evidence, case) = found,
            None => return (case, evidence),
        }
    }
}
