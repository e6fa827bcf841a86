//! Finds the outside data that tests check us against. It is not ours to ship.

use std::path::{Path, PathBuf};

/// The path of `name` in the `shared` folder beside the checkout, or `None` with a notice if it is absent.
///
/// # Panics
/// If it is absent and `CI` is set, so that a missing folder cannot pass for a green run.
pub fn shared_data(name: &str) -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared").join(name);
    if path.exists() {
        return Some(path);
    }
    assert!(std::env::var_os("CI").is_none(), "../shared/{name} is absent, and CI is set");
    // Written to the handle itself, because the test harness hides `eprintln!` of a passing test.
    let notice = format!("skipped: ../shared/{name} is absent\n");
    let _ = std::io::Write::write_all(&mut std::io::stderr(), notice.as_bytes());
    None
}
