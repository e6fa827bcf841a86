use clearway_air::codec::{Element, Fields};
use clearway_air::sap::Address;
use clearway_air::{BitReader, Block, LogicalChannel, Ssi, UsageMarker, shared_data};
use serde_json::{Map, Value};

use super::*;

type Pdus = Vec<(String, Map<String, Value>)>;

const MAC_NAMES: [&str; 4] = ["NULL", "SYNC", "SYSINFO", "ACCESS-ASSIGN"];

/// The names and fields that a row expects of the MAC.
fn expected(row: &Value) -> Pdus {
    let names = row["expect"]["pdus"].as_array().unwrap().iter().map(|name| name.as_str().unwrap());
    let fields = |position: usize| {
        let all = row["expect"]["fields"].as_object().unwrap().iter();
        all.filter_map(|(key, value)| {
            Some((key.strip_prefix(&format!("{position}."))?.to_owned(), value.clone()))
        })
        .collect()
    };
    let mac = names.enumerate().filter(|(_, name)| name.starts_with("MAC-") || MAC_NAMES.contains(name));
    mac.map(|(position, name)| (name.to_owned(), fields(position))).collect()
}

/// What a block holds, and a builder that holds the same but for the null PDU.
fn take_apart<H: Header>(channel: LogicalChannel, split: Split<'_, H>) -> (Pdus, BlockBuilder<H>, H) {
    let (mut found, mut builder, mut last) = (Vec::new(), BlockBuilder::new(channel), None);
    for pdu in split {
        let (header, sdu) = pdu.unwrap();
        let mut fields = Fields::default();
        header.describe(&mut fields);
        if header.name().starts_with("MAC-") {
            fields.put("sdu_bits", sdu.remaining());
        }
        found.push((header.name().to_owned(), fields.into_map()));
        if !header.is_null() {
            builder.push(header, sdu).unwrap();
        }
        last = Some(header);
    }
    (found, builder, last.unwrap())
}

#[test]
fn blocks_from_real_equipment_are_read_and_written_again() {
    let Some(path) = shared_data("vectors/on-air.jsonl") else { return };
    let mut blocks = 0;
    for line in std::fs::read_to_string(path).unwrap().lines() {
        let row: Value = serde_json::from_str(line).unwrap();
        let Some(&channel) = LogicalChannel::ALL.iter().find(|channel| row["channel"] == channel.name())
        else {
            continue;
        };
        let mut block: Block = row["bits"].as_str().unwrap().parse().unwrap();
        let (found, again) = if channel == LogicalChannel::Aach {
            let pdu = AccessAssign::from_bits(block.reader().peek(14).unwrap() as u16);
            let again = Block::from_bytes(&(pdu.to_bits() << 2).to_be_bytes(), 14).unwrap();
            (vec![("ACCESS-ASSIGN".to_owned(), pdu.fields())], again)
        } else if row["direction"] == "ul" {
            let (found, builder, last) = take_apart(channel, split_uplink(channel, &block));
            let mut again = builder.finish(last.address().unwrap_or_default());
            // Handsets differ in what they put after the last PDU, which a receiver discards.
            let meaningful = builder.used() + if last.is_null() { UplinkPdu::shortest(channel) } else { 0 };
            again.resize(meaningful);
            block.resize(meaningful);
            (found, again)
        } else {
            let (found, mut builder, last) = take_apart(channel, split_downlink(channel, &block));
            if matches!(last, DownlinkPdu::Null(DownlinkNull { ignored: 1.., .. })) {
                builder.push(last, ones(0)).unwrap();
            }
            let stolen = last.length() == Length::SecondHalfStolen;
            (found, if stolen { builder.finish_stealing_second_half() } else { builder.finish() })
        };
        assert_eq!(found, expected(&row), "{}", row["id"]);
        assert_eq!(again, block, "{}", row["id"]);
        blocks += 1;
    }
    assert!(blocks > 70);
}

fn ones(len: usize) -> BitReader<'static> {
    BitReader::new(&[0xff; 40]).take(len).unwrap()
}

fn resource() -> MacResource {
    MacResource { address: Address::Ssi(Ssi(7)).into(), ..Default::default() }
}

#[test]
fn capacities_are_those_of_the_tables() {
    use LogicalChannel::{SchF, SchHu, Stch};
    let up = |channel, header: UplinkPdu| BlockBuilder::<UplinkPdu>::new(channel).room_after(header);
    let start = |channel, length| up(channel, UplinkPdu::start(channel, Address::Ssi(Ssi(1)), length));
    let request = Length::Request { fragmented: true, reservation: Reservation::covering(7) };
    assert_eq!(
        [start(SchHu, Length::Implicit), start(SchHu, request), start(SchF, request)],
        [62, 56, 231].map(Some)
    );
    let more = Length::Request { fragmented: false, reservation: Reservation::SUBSLOT };
    for length in [Length::default(), more] {
        let end = |channel| up(channel, UplinkPdu::end(channel, length));
        assert_eq!([end(SchHu), end(SchF), end(Stch)], [85, 258, 114].map(Some));
    }
    let down = BlockBuilder::<DownlinkPdu>::new(SchF);
    assert_eq!(down.room_after(resource()), Some(225));
    assert_eq!(down.room_after(MacEndDown::default()), Some(255));
    assert_eq!(down.room_after(MacFrag::default()), Some(264));
}

#[test]
fn every_sdu_length_survives_and_the_stolen_flag_is_always_found() {
    for len in 0..=81 {
        let mut builder = BlockBuilder::<DownlinkPdu>::new(LogicalChannel::Stch);
        builder.push(resource(), ones(len)).unwrap();
        for (block, stolen) in [(builder.finish(), false), (builder.finish_stealing_second_half(), true)] {
            let mut split = split_downlink(LogicalChannel::Stch, &block);
            assert_eq!((block.len(), split.clone().second_half_stolen()), (124, stolen), "{len}");
            assert_eq!(split.next().unwrap().unwrap().1.remaining(), len);
        }
    }
    assert!(BlockBuilder::<DownlinkPdu>::new(LogicalChannel::Stch).push(resource(), ones(82)).is_err());
}

#[test]
fn an_augmented_allocation_costs_only_its_own_pdu() {
    let mut builder = BlockBuilder::<DownlinkPdu>::new(LogicalChannel::SchF);
    let allocation = Some(ChannelAllocation::replace(1521, 3));
    builder.push(MacResource { allocation, ..resource() }, ones(9)).unwrap();
    builder.push(AccessDefine::default(), ones(0)).unwrap();
    builder.push(resource(), ones(5)).unwrap();
    let mut block = builder.finish();
    block.set(43 + 6, 0, 2).unwrap();
    let names: Vec<_> = split_downlink(LogicalChannel::SchF, &block)
        .map(|pdu| pdu.map_or_else(|e| e.field, |pdu| pdu.0.name()))
        .collect();
    assert_eq!(names, ["up_down", "ACCESS-DEFINE", "MAC-RESOURCE", "NULL"]);
}

#[test]
fn access_assign_matches_what_real_cells_send() {
    let eight = AccessField::frame(8);
    assert_eq!(AccessAssign::common([eight; 2]).to_bits(), 0x0249);
    assert_eq!(AccessAssign::UNALLOCATED.to_bits(), 0x3000);
    assert_eq!(AccessAssign::assigned(UsageMarker::ASSIGNED_CONTROL, eight).to_bits(), 0x2049);
    let talker = AccessAssign::from_bits(0x304b);
    assert_eq!((talker.uplink(false), talker.access(false)), (Some(UsageMarker(11)), None));
    let clch = AccessAssign::frame_18_marker(UsageMarker(9), AccessField::CLCH).access(true);
    assert_eq!(clch, Some((AccessRights::CommonAndAssigned, [AccessField::CLCH, AccessField::RESERVED])));
}

#[test]
fn requests_round_up_and_grants_round_down() {
    assert_eq!([1, 6, 7, 68, 69].map(|slots| Reservation::covering(slots).slots()), [1, 6, 8, 68, 69]);
    assert_eq!([0, 6, 7, 100].map(|slots| Capacity::within(slots).slots()), [1, 6, 6, 68].map(Some));
}
