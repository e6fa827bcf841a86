//! Subscriber lists as people have them.

use clearway_sdr_config::Sheet;

/// The entries on one line.
fn entries(sheet: &Sheet) -> String {
    sheet.to_toml().split_whitespace().collect::<Vec<_>>().join(" ")
}

fn read(csv: &str) -> String {
    Sheet::parse("list", csv).map_or_else(|fault| fault.to_string(), |sheet| entries(&sheet))
}

#[test]
fn thousands_in_a_list_of_members_are_never_taken_for_members() {
    let members = |cell: &str, rows: &str| {
        let read = read(&format!("id,type,members\n9001,group,\"{cell}\"\n{rows}"));
        read.split_once("members = ")
            .map_or(read.clone(), |(_, list)| list[..=list.find(']').unwrap()].into())
    };
    for (cell, list) in [
        ("2,041,101", "[2041101]"),
        ("2 041 101", "[2041101]"),
        ("2.141.101 2.141.102", "[2141101, 2141102]"),
        ("2,041,101, 2,041,102", "[2041101, 2041102]"),
        ("2,041,101 2,041,102", "[2041101, 2041102]"),
        ("2,041,101-2,041,199; 7", "[\"2041101-2041199\", 7]"),
        ("101 102", "[101, 102]"),
        ("101, 102", "[101, 102]"),
        ("101,102,103", "[101, 102, 103]"),
        ("1001,1002", "[1001, 1002]"),
        ("101 200-299", "[101, \"200-299\"]"),
    ] {
        assert_eq!(members(cell, ""), list, "{cell}");
    }
    assert!(members("2,141,101", "").contains("could be 2141101, or the list 2; 141; 101"));
    assert!(members("2 141 101", "").contains("could be 2141101"));
    assert!(members("2,041,101,2,041,102", "").contains("the same mark"));
    assert_eq!(members("2,141,101", "2141101,,"), "[2141101]");
    assert_eq!(members("101,102", "101,,\n102,,"), "[101, 102]");
}

#[test]
fn a_guessed_code_page_is_told_and_can_be_overruled() {
    let bytes = b"id;name\n101;Pawe\xb3 \x8cl\xb9ski\n";
    let guessed = Sheet::read("list", bytes, None).unwrap();
    assert!(["windows-1252", "line 2", "--encoding"].iter().all(|words| guessed.notes[0].contains(words)));
    let told = Sheet::read("list", bytes, "cp1250".parse().ok()).unwrap();
    assert_eq!(
        (entries(&told).as_str(), told.notes.len()),
        ("[[subscriber]] id = 101 name = \"Paweł Śląski\"", 0)
    );
}

#[test]
fn callsigns_stand_in_for_names_and_call_types_give_the_kind() {
    assert_eq!(read("RADIO_ID,CALLSIGN,FIRST_NAME\n7,XX0AAA,Ann"), "[[subscriber]] id = 7 name = \"XX0AAA\"");
    assert_eq!(
        read(
            "Radio ID,Callsign,Name,Call Type\n7,XX0AAA,Ann,Private Call\n91,,World,Group Call\n16777215,,,All Call"
        ),
        "[[subscriber]] id = 7 name = \"Ann\" [[group]] id = 91 name = \"World\""
    );
}

#[test]
fn a_gssi_beside_an_issi_makes_a_member() {
    assert_eq!(
        read("ISSI,Alias,GSSI\n101,A,9001\n102,B,9001\n102,B,9002\n,Gate,9002"),
        "[[subscriber]] id = 101 name = \"A\" [[subscriber]] id = 102 name = \"B\" \
         [[group]] id = 9002 name = \"Gate\" members = [102] [[group]] id = 9001 members = [101, 102]"
    );
    let notes = Sheet::parse("list", "ISSI,Alias,GSSI\n,A,9001").unwrap().notes;
    assert_eq!(notes, ["line 2 has no ISSI, so it describes its group"]);
    assert_eq!(read("GSSI,Name\n9001,Gate"), "[[group]] id = 9001 name = \"Gate\"");
    assert!(read("ISSI,Alias,GSSI\n101,A,9001\n101,B,9002").contains("also on line 2"));
    assert!(read("ISSI,GSSI\n101,102\n102,9001").contains("102 is a subscriber on line 3"));
}
