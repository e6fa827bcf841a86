//! Layer 3 PDUs against the standard's own examples, and against what real equipment sent.

use clearway_air::{Layer3, Protocol, Sdu, shared_data};
use clearway_bsc::capture::{Direction, Dissection};
use clearway_cmce::pdu::{CmceDownlink, CmceUplink};
use clearway_mobility::pdu::{MleDownlink, MleUplink, MmDownlink, MmUplink};
use serde_json::Value;

use crate::program::json_lines;

fn written_again(direction: Direction, sdu: &Sdu) -> Sdu {
    fn again<T: Layer3>(sdu: &Sdu) -> Sdu {
        T::from_sdu(sdu).unwrap().to_sdu().unwrap()
    }
    match (Protocol::split(sdu).unwrap().0, direction) {
        (Protocol::Mm, Direction::Downlink) => again::<MmDownlink>(sdu),
        (Protocol::Mm, Direction::Uplink) => again::<MmUplink>(sdu),
        (Protocol::Cmce, Direction::Downlink) => again::<CmceDownlink>(sdu),
        (Protocol::Cmce, Direction::Uplink) => again::<CmceUplink>(sdu),
        (_, Direction::Downlink) => again::<MleDownlink>(sdu),
        (_, Direction::Uplink) => again::<MleUplink>(sdu),
    }
}

fn numbers(value: &Value) -> Vec<u64> {
    match value {
        Value::Array(items) => items.iter().flat_map(numbers).collect(),
        Value::Object(fields) => fields.values().flat_map(numbers).collect(),
        _ => value.as_u64().into_iter().collect(),
    }
}

#[test]
fn every_example_of_annex_e_is_read_and_written_again() {
    let Some(path) = shared_data("vectors/annex-e.jsonl") else { return };
    let rows = json_lines(&std::fs::read_to_string(path).unwrap());
    for row in &rows {
        let (name, table) = (row["pdu"].as_str().unwrap(), &row["source_table"]);
        let direction = if name.starts_with("U-") { Direction::Uplink } else { Direction::Downlink };
        let sdu: Sdu = row["bits"].as_str().unwrap().parse().unwrap();
        let found = Dissection::of_sdu(direction, &sdu);
        assert!(found.names().join(" + ").starts_with(name), "{table}: {found}");
        assert_eq!(written_again(direction, &sdu), sdu, "{table}");

        // The values that the row chose must come out in their order. The three left out are shown in other forms.
        let mut ours = numbers(&found.fields().into()).into_iter();
        let shown = |field: &&Value| {
            !["digit", "reserved", "cell_reselection_types_supported"]
                .contains(&field["name"].as_str().unwrap())
        };
        for field in
            row["fields"].as_array().unwrap().iter().filter(|field| field["chosen"] == true).filter(shown)
        {
            assert!(ours.any(|value| field["value"] == value), "{table}: {field} in {found}");
        }
    }
    assert!(rows.len() >= 20);
}

#[test]
fn layer_3_of_real_equipment_is_written_again_bit_for_bit() {
    let Some(path) = shared_data("vectors/on-air.jsonl") else { return };
    let rows = json_lines(&std::fs::read_to_string(path).unwrap());
    let bare: Vec<&Value> = rows.iter().filter(|row| row["channel"] == "L3").collect();
    for row in &bare {
        let direction = if row["direction"] == "ul" { Direction::Uplink } else { Direction::Downlink };
        let sdu: Sdu = row["bits"].as_str().unwrap().parse().unwrap();
        assert_eq!(written_again(direction, &sdu), sdu, "{}", row["id"]);
    }
    assert!(bare.len() >= 5);
}
