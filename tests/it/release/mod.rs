//! The two promises, held against release 0.1.0: what worked with it still works, and what it stored still
//! opens.
//!
//! `tests/release-0.1.0` has what that release's program showed, so most of these tests do not need the
//! program. Those that do are ignored: `make compat` builds it and runs them.

mod links;
mod store;
mod surface;

use std::fs;
use std::path::{Path, PathBuf};

fn recorded(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/release-0.1.0").join(name)
}

/// The release's own source and program, as `scripts/compat` leaves them.
struct Release {
    source: PathBuf,
    program: PathBuf,
}

impl Release {
    fn find() -> Self {
        let path = |name| PathBuf::from(std::env::var_os(name).expect("run this through `make compat`"));
        Self { source: path("RELEASE_SOURCE"), program: path("RELEASE_PROGRAM") }
    }
}

/// What the release shows now must be what is recorded of it. If not, it is left for comparison.
#[track_caller]
fn assert_recorded(name: &str, shown: &str) {
    let copy = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    fs::write(&copy, shown).unwrap();
    let is_same = fs::read_to_string(recorded(name)).is_ok_and(|text| text == shown);
    assert!(is_same, "{} differs from {}", recorded(name).display(), copy.display());
}
