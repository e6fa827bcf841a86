//! Every rule that the project cites by its label, such as M56, is stated in the manual, once.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// The letters of the rules. Timers and constants, such as T301 and N351, start with others.
const LETTERS: &str = "ACEHLMPRSVW";
const PAGES: [&str; 2] = ["docs/rules.md", "docs/priority-services.md"];
const SOURCE_EXTENSIONS: [&str; 6] = ["rs", "toml", "md", "js", "ts", "cpp"];

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn is_label(word: &str) -> bool {
    let Some(number) = word.strip_prefix(|letter| LETTERS.contains(letter)) else { return false };
    (1..=3).contains(&number.len()) && !number.starts_with('0') && number.bytes().all(|b| b.is_ascii_digit())
}

/// The labels in `line`. An edition (V3.10.1) and the end of a Rust path (`IpAddr::V4`) are none.
fn cited(line: &str) -> Vec<&str> {
    let mut labels = Vec::new();
    for word in line.split(|c: char| !c.is_alphanumeric() && c != '_') {
        let start = word.as_ptr().addr() - line.as_ptr().addr();
        let (before, after) = (&line[..start], &line[start + word.len()..]);
        let is_edition = after.strip_prefix('.').is_some_and(|rest| rest.starts_with(char::is_numeric));
        if is_label(word) && !is_edition && !before.ends_with("::") {
            labels.push(word);
        }
    }
    labels
}

/// The label that `line` states: it opens a row of a table, or a paragraph in bold.
fn stated(line: &str) -> Option<&str> {
    let (label, _) = match line.strip_prefix("| ") {
        Some(row) => row.split_once(" |")?,
        None => line.trim_start_matches("- ").strip_prefix("**")?.split_once(".**")?,
    };
    is_label(label).then_some(label)
}

fn sources(folder: &Path, found: &mut Vec<PathBuf>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_name().unwrap().to_string_lossy();
        if name.starts_with('.') || name == "node_modules" || path.join("CACHEDIR.TAG").exists() {
            continue;
        }
        if path.is_dir() && name != "target" {
            sources(&path, found);
        } else if SOURCE_EXTENSIONS.iter().any(|extension| path.extension() == Some(extension.as_ref())) {
            found.push(path);
        }
    }
}

#[test]
fn every_label_in_use_is_stated_once() {
    let pages = PAGES.map(|page| fs::read_to_string(root().join(page)).unwrap()).join("\n");
    let mut known = BTreeSet::new();
    for label in pages.lines().filter_map(stated) {
        assert!(known.insert(label), "{label} is stated twice");
    }

    let mut files = Vec::new();
    sources(root(), &mut files);
    let (mut citations, mut missing) = (0, Vec::new());
    for file in files {
        for (index, line) in fs::read_to_string(&file).unwrap().lines().enumerate() {
            for label in cited(line) {
                citations += 1;
                if !known.contains(label) {
                    missing.push(format!("{}:{}: {label}", file.display(), index + 1));
                }
            }
        }
    }
    assert!(missing.is_empty(), "state these in docs/rules.md:\n{}", missing.join("\n"));
    assert!(citations > 2 * known.len(), "only {citations} citations: the sources were not found");
}

#[test]
fn every_rule_has_its_clause() {
    let page = fs::read_to_string(root().join(PAGES[0])).unwrap();
    for row in page.lines().filter(|line| stated(line).is_some()) {
        let cells: Vec<&str> = row.split('|').map(str::trim).collect();
        let ["", _, clause, text, ""] = cells[..] else { panic!("not label, clause and text: {row}") };
        assert!(clause.contains(char::is_numeric) || clause.starts_with("Annex"), "{row}");
        assert!(!text.is_empty(), "{row}");
    }
}

#[test]
fn labels_are_told_from_timers_editions_and_names() {
    assert_eq!(cited(r#"breach("M56", x) // (C21, L3) and rule V4."#), ["M56", "C21", "L3", "V4"]);
    let others = "T301 N351 T.211 T1 V3.10.1 IpAddr::V6 Es/N0 B200 TU50 RX2 M56_LIMIT E06 E.17";
    assert_eq!(cited(others), [""; 0]);
    assert_eq!(["| M1 | 21.4 | text |", "- **W4.** Text"].map(stated), [Some("M1"), Some("W4")]);
    assert_eq!(["| M1 to M3 | text |", "as M1 says"].map(stated), [None; 2]);
}
