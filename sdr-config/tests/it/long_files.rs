//! A long file is parsed an entry at a time, and reads as a short one does.

use clearway_sdr_config::Config;

use crate::LAB;

const ENTRIES: &str = r#"
[[subscriber]]
id = "100-199"
name = """
[[group]]"""
[subscriber.pc]
low = 3
[preemption]
warning = 2
  [[ "group" ]]  # indented
id = 9001
[group.areas.1.corridor]
km = 1
line = [
[52.3, 4.8],
[52.4, 5.0]]
[[subscriber]]
id = 101
ppc = 14
[store]
keep_calls = 7
"#;

/// The same lines, in a file of over a megabyte.
fn lengthened(text: &str) -> String {
    format!("{text}\n# {}", "x".repeat(1 << 20))
}

#[test]
fn it_gives_the_same_values() {
    for more in ["", "[subscriber.crv]\nmax = 2"] {
        let text = format!("{LAB}{ENTRIES}{more}");
        assert_eq!(Config::parse(&lengthened(&text)).unwrap(), Config::parse(&text).unwrap());
    }
}

#[test]
fn it_gives_the_same_faults() {
    let slips = [
        ("ppc = 14", "ppc = 3"),
        ("ppc = 14", "pcc = 14"),
        ("ppc = 14", "ppc = "),
        ("id = 101", ""),
        ("id = 9001", "id = 150"),
        ("keep_calls = 7", "keep_calls = -7"),
        ("warning = 2", "warning = 20"),
        ("[store]", "[preemption]"),
    ];
    for (right, wrong) in slips {
        let text = format!("{LAB}{}", ENTRIES.replace(right, wrong));
        let [short, long] =
            [&text, &lengthened(&text)].map(|text| format!("{:#}", Config::parse(text).unwrap_err()));
        assert_eq!(long, short);
    }
    assert!(Config::parse(&lengthened(&format!("group = [{{ id = 5 }}]\n{LAB}{ENTRIES}"))).is_err());
}

#[test]
fn its_limits_are_named() {
    let refused = |text: String, words: &str| {
        let fault = Config::parse(&text).unwrap_err();
        assert!(fault.problem().contains(words), "{fault}");
    };
    refused(format!("{LAB}{}", "[[group]]\n".repeat(1_000_001)), "the limit is 1000000 entries");
    refused(
        format!("{LAB}[[group]]\nid = 1\nmembers = [{}]", "2,".repeat(1_000_000)),
        "1000000 keys and values",
    );
    let inside: String = (2..1100).map(|id| format!("[[group]]\nid = {id}\n")).collect();
    refused(
        format!("{LAB}[[group]]\nid = '1-2000'\nmembers = [{}]\n{inside}", "2,".repeat(10_000)),
        "inherit",
    );
}
