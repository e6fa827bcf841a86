//! Runs the built program.

use std::ffi::OsStr;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

pub fn built() -> &'static Path {
    Path::new(env!("CARGO_BIN_EXE_clearway"))
}

pub fn clearway_in(folder: &Path, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Ran {
    program_in(built(), folder, args)
}

pub fn program_in(program: &Path, folder: &Path, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Ran {
    let output = Command::new(program).current_dir(folder).args(args).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ran { code: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
}

impl Ran {
    #[track_caller]
    pub fn success(self) -> Self {
        assert_eq!(self.code, Some(0), "{}", self.err);
        self
    }

    #[track_caller]
    pub fn refused(self, words: &str) {
        assert_eq!(self.code, Some(2), "{}", self.err);
        assert!(self.err.contains(words), "{}", self.err);
    }

    pub fn json_lines(&self) -> Vec<Value> {
        json_lines(&self.out)
    }
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}
