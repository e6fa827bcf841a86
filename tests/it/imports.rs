//! No modules of layer 3 import each other in a circle.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

type Module = Vec<String>;
/// For each module, the siblings that it or its children import from.
type Imports = BTreeMap<Module, BTreeSet<Module>>;

/// The paths that the `use` statements of `module` name, from the crate's root.
fn used_by(module: &Module, source: &str) -> Vec<Module> {
    let product = source.split("#[cfg(test)]\nmod tests").next().unwrap();
    let mut paths = Vec::new();
    for statement in product.split("\nuse ").skip(1).map(|rest| rest.split(';').next().unwrap()) {
        let (stem, list) = statement.split_once('{').unwrap_or((statement, ""));
        for item in list.split(',') {
            let mut path = module.clone();
            let named = format!("{stem}{}", item.trim());
            for (index, word) in named.split("::").enumerate() {
                match word {
                    "crate" => path.clear(),
                    "super" => drop(path.pop()),
                    "self" => {}
                    _ if index == 0 => path = vec!["another crate".into()],
                    _ => path.push(word.trim_end_matches('}').into()),
                }
            }
            paths.push(path);
        }
    }
    paths
}

fn note(imports: &mut Imports, module: &Module, source: &str) {
    for used in used_by(module, source) {
        let shared = module.iter().zip(&used).take_while(|(a, b)| a == b).count();
        if shared < module.len() && shared < used.len() {
            imports.entry(module[..=shared].to_vec()).or_default().insert(used[..=shared].to_vec());
        }
    }
}

fn read(imports: &mut Imports, folder: &Path, parent: &Module) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let mut module = parent.clone();
        if !["mod", "lib"].contains(&name) {
            module.push(name.into());
        }
        // The PDUs of one protocol are a single description, split only for its length.
        if path.is_dir() && name != "pdu" {
            read(imports, &path, &module);
        } else if path.is_file() && name != "testing" {
            note(imports, &module, &fs::read_to_string(&path).unwrap());
        }
    }
}

/// The modules that are in a circle or import from one.
fn in_circles(mut imports: Imports) -> Vec<String> {
    loop {
        let before: BTreeSet<Module> = imports.keys().cloned().collect();
        imports.retain(|_, used| !used.is_disjoint(&before));
        if imports.len() == before.len() {
            return imports.keys().map(|module| module.join("::")).collect();
        }
    }
}

#[test]
fn layer_3_has_no_circle_of_imports() {
    for source in ["cmce/src", "mobility/src"] {
        let mut imports = Imports::new();
        read(&mut imports, &Path::new(env!("CARGO_MANIFEST_DIR")).join(source), &Module::new());
        assert!(imports.len() > 5, "{source} was not read");
        assert_eq!(in_circles(imports), [""; 0], "in {source}");
    }
}

#[test]
fn a_circle_is_found_however_it_is_written() {
    let mut imports = Imports::new();
    let module = |path: &str| path.split("::").map(String::from).collect();
    note(&mut imports, &module("a::inner"), "\nuse crate::b::B;");
    note(&mut imports, &module("b"), "\nuse super::{c::C, D};");
    assert_eq!(in_circles(imports.clone()), [""; 0]);
    note(&mut imports, &module("c"), "\nuse std::fmt;\nuse crate::a::inner::{A, B};");
    assert_eq!(in_circles(imports), ["a", "b", "c"]);
}
