//! Good files give the right values, however they are saved.

use clearway_air::{Area, Crv, Edition, Priority};
use clearway_sdr_config::{Config, Document, FrequencyPlan, Hertz, decode_text};

use crate::LAB;

#[test]
fn the_plan_gives_the_broadcast_fields() {
    let fields = |downlink: &str, spacing: &str| {
        let plan =
            FrequencyPlan::new(&[downlink.parse().unwrap()], spacing.parse().unwrap(), None, false).unwrap();
        let main = plan.main();
        (main.band, main.number, main.offset, plan.duplex_field, main.uplink.0)
    };
    assert_eq!(fields("390.0125 MHz", "10 MHz"), (3, 3600, 3, 0, 380_012_500));
    assert_eq!(fields("438.025 MHz", "5 MHz"), (4, 1521, 0, 4, 433_025_000));
    assert_eq!(fields("422.01875 MHz", "7 MHz"), (4, 881, 2, 1, 415_018_750));
    assert_eq!(fields("860.00625 MHz", "45 MHz"), (8, 2400, 1, 1, 815_006_250));
}

#[test]
fn any_spacing_can_stand_under_a_given_index() {
    let config = Config::parse(&LAB.replace("\"5 MHz\"", "\"7.6 MHz\"\nduplex_field = 7")).unwrap();
    let plan = &config.cells[0].plan;
    assert_eq!((plan.duplex_field, plan.main().uplink), (7, Hertz(430_425_000)));
}

#[test]
fn frequencies_read_the_same_in_every_unit_and_case() {
    for text in ["438025000", "438.025MHz", "438025 KHZ", "438.025 mhz", "438 025 000 Hz", "438,0250 MHz"] {
        assert_eq!(text.parse(), Ok(Hertz(438_025_000)), "{text}");
    }
}

#[test]
fn text_reads_the_same_in_every_encoding() {
    let text = "name = \"Café €\"\nid = 1\n";
    let crlf = text.replace('\n', "\r\n");
    let wide =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    for bytes in [
        format!("\u{feff}{crlf}").into_bytes(),
        wide(&format!("\u{feff}{crlf}"), u16::to_le_bytes),
        wide(&format!("\u{feff}{text}"), u16::to_be_bytes),
        wide(text, u16::to_le_bytes),
        b"name = \"Caf\xe9 \x80\"\rid = 1\r".to_vec(),
    ] {
        assert_eq!(decode_text("file", &bytes).unwrap(), text);
    }
}

#[test]
fn what_is_neither_unicode_nor_western_is_refused_at_its_line() {
    for bytes in [&b"a\nname = \xd0\xe8\xe3\xe0"[..], b"B\xc3\xa4n\xc3\xa9\nSa\xeb"] {
        assert_eq!(decode_text("file", bytes).unwrap_err().line(), Some(2));
    }
}

#[test]
fn an_entry_inside_a_range_inherits_from_it() {
    let config = Config::parse(&format!(
        r#"{LAB}
        [preemption]
        edition = 1996
        [[subscriber]]
        id = 101
        crv = {{ default = 1, max = 2 }}
        data = {{ ppc = 12 }}
        areas = {{ 1 = {{ cells = ["lab"] }}, 2 = {{ circle = {{ centre = [52.37, 4.90], km = 3 }} }} }}
        [[subscriber]]
        id = "100-199"
        ppc = 14"#
    ))
    .unwrap();
    let ranges: Vec<String> = config.subscribers.iter().map(|entry| entry.ids.to_string()).collect();
    assert_eq!(ranges, ["100", "101", "102-199"]);
    let own = &config.subscribers[1].profile;
    assert_eq!((own.speech.ppc, own.data.ppc), (Some(Priority(14)), Some(Priority(12))));
    assert_eq!(own.speech.crv.map(|crv| crv.max), Some(Crv(2)));
    assert_eq!(own.areas.as_ref().unwrap()[&1], Area::Cells(vec!["lab".into()]));
    assert_eq!(config.subscribers[2].profile.speech.crv, None);
    assert_eq!(config.preemption.edition, Edition::Of1996);
}

#[test]
fn a_file_can_hold_other_tables_and_further_networks() {
    let second = LAB.replace("[network]", "[other.network]").replace("[[cell]]", "[[other.cell]]");
    let document = Document::new("two", format!("{LAB}[[other]]\n{}", second.replace("9999", "7")));
    assert_eq!(Config::from_document(&document, "", &["other"]).unwrap().network.mnc, 9999);
    assert_eq!(Config::from_document(&document, "other[0]", &[]).unwrap().network.mnc, 7);
}
