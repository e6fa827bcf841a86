//! Bad files are refused with the line, the key and a remedy.

use clearway_sdr_config::Config;

use crate::LAB;

#[track_caller]
fn refused(text: &str, line: usize, key: &str, words: &str) {
    let fault = Config::parse(text).unwrap_err();
    assert_eq!((fault.line(), fault.key()), (Some(line), key), "{fault:#}");
    assert!(format!("{fault:#}").contains(words), "{fault:#}");
}

#[test]
fn a_mistyped_key_gets_the_one_meant() {
    refused(
        &LAB.replace("colour_code", "color_code"),
        8,
        "cell[0].color_code",
        "did you mean `colour_code`?",
    );
    refused(&format!("{LAB}[premption]"), 11, "premption", "did you mean `preemption`?");
    refused(&LAB.replace("9999", "1\nadmit = \"al\""), 4, "network.admit", "did you mean `all`?");
}

#[test]
fn no_frequency_is_guessed() {
    refused(&LAB.replace("carriers", "#"), 5, "cell[0]", "`carriers` is missing");
    refused(&LAB.replace("\"438.025 MHz\"", "438.025"), 9, "cell[0].carriers[0]", "a bare number is Hz");
    refused(&LAB.replace("438.025 MHz", "438,025 kHz"), 9, "cell[0].carriers[0]", "decimals or thousands");
    refused(&LAB.replace("438.025", "438.026"), 9, "cell[0].carriers[0]", "438.025 MHz and 438.03125 MHz");
    refused(&LAB.replace("\"5 MHz", "\"7.6 MHz"), 10, "cell[0].duplex_spacing", "duplex_field");
}

#[test]
fn values_out_of_range_name_the_range() {
    refused(&LAB.replace("colour_code = 1", "colour_code = 64"), 8, "cell[0].colour_code", "1 to 63");
    refused(&format!("{LAB}[[group]]\nid = 5\ncrv = {{ max = 4 }}"), 13, "group[0].crv.max", "0 to 3");
    refused(&LAB.replace("901", "\"901\""), 2, "network.mcc", "without quotes");
}

#[test]
fn a_range_for_non_members_is_checked_and_belongs_to_a_group() {
    let entry = |table, high| format!("{LAB}[[{table}]]\nid = 5\npc_non_member = {{ high = {high} }}");
    refused(&entry("group", 12), 13, "group[0].pc_non_member.high", "0 to 11");
    refused(&entry("subscriber", 4), 13, "subscriber[0].pc_non_member", "move it to a group");
}

#[test]
fn identities_cannot_be_provisioned_twice() {
    let first = format!("{LAB}[[subscriber]]\nid = \"1-10\"\n");
    refused(&format!("{first}[[subscriber]]\nid = \"5-20\""), 14, "subscriber[1].id", "overlaps");
    refused(&format!("{first}[[group]]\nid = 7"), 14, "group[0].id", "among the subscribers");
}

#[test]
fn a_console_beyond_loopback_needs_a_token() {
    refused(&format!("{LAB}[console]\nlisten = \"0.0.0.0:80\""), 12, "console.listen", "add `token`");
}

#[test]
fn syntax_faults_and_deep_nesting_are_refused() {
    refused(&LAB.replace("\"lab\"", "“lab”"), 6, "name", "curly quotes");
    refused(&format!("deep = {}", "[".repeat(100_000)), 1, "deep", "80 deep");
}
