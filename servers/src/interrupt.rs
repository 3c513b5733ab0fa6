//! Ctrl-C and its kin, put off until the schemas in use are dropped.

use std::sync::Once;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use crate::ServerError;

/// What shells report for a process that Ctrl-C has ended.
const EXIT_CODE: i32 = 130;

static GUARDS: AtomicUsize = AtomicUsize::new(0);
static INTERRUPTED: AtomicBool = AtomicBool::new(false);
static HANDLER: Once = Once::new();

/// Makes an interrupt end the process only once every scratch schema is dropped. A program that
/// handles signals itself does not call this.
pub fn clean_up_on_interrupt() {
    HANDLER.call_once(|| {
        let handler = || {
            INTERRUPTED.store(true, SeqCst);
            if GUARDS.load(SeqCst) > 0 {
                // A server that has stopped answering must not keep the process alive for ever.
                std::thread::sleep(std::time::Duration::from_secs(20));
            }
            std::process::exit(EXIT_CODE);
        };
        // If that fails there is a handler already, and cleaning up is its business.
        let _ = ctrlc::set_handler(handler);
    });
}

/// Puts off an interrupt for as long as it lives.
pub(crate) struct Guard(());

impl Guard {
    pub fn new() -> Guard {
        GUARDS.fetch_add(1, SeqCst);
        Guard(())
    }

    pub fn check(&self) -> Result<(), ServerError> {
        if INTERRUPTED.load(SeqCst) { Err(ServerError::Interrupted) } else { Ok(()) }
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        if GUARDS.fetch_sub(1, SeqCst) == 1 && INTERRUPTED.load(SeqCst) {
            std::process::exit(EXIT_CODE);
        }
    }
}
