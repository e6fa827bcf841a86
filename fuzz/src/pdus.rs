//! The air interface's parsers: whatever is read can be described, written and read again unchanged.

use std::fmt::Debug;

use clearway_air::codec::{Element, Fields};
use clearway_air::{BitReader, Bits, Block, Layer3, LogicalChannel, Sdu, Ssi};
use clearway_bsc::capture::{Direction, Dissection, Dissector};
use clearway_cmce::pdu::sds_tl::SdsTl;
use clearway_cmce::pdu::{CmceDownlink, CmceNotSupported, CmceUplink, DSetup, ShortData, USdsData};
use clearway_cmce::ss::{Define, Identities, Refusal, Services, Setting, SsDownlink, SsService, SsUplink};
use clearway_llc::pdu::{BasicLink, LlcPdu};
use clearway_mac::pdu::{
    BlockBuilder, DownlinkPdu, Header, MacResource, Split, split_downlink, split_uplink,
};
use clearway_mobility::pdu::{
    MleDownlink, MleUplink, MmDownlink, MmNotSupported, MmUplink, ULocationUpdateDemand,
};

/// The first byte says how many bits of the last do not count.
pub(crate) fn bits_of<const N: usize>(input: &[u8]) -> Bits<N> {
    let [spare, bytes @ ..] = input else { return Bits::new() };
    let len = (bytes.len() * 8).saturating_sub(usize::from(spare % 8)).min(Bits::<N>::CAPACITY);
    Bits::from_bytes(bytes, len).unwrap_or_default()
}

pub(crate) fn input_of<const N: usize>(bits: &Bits<N>) -> Vec<u8> {
    [&[(bits.len().next_multiple_of(8) - bits.len()) as u8], bits.as_bytes()].concat()
}

fn round_trip<P: Element + Debug>(mut bits: BitReader<'_>) -> Option<P> {
    let pdu = P::read(&mut bits).ok()?;
    pdu.fields();
    // A few values can be received but not sent, such as an element of length 0.
    if let Ok(again) = pdu.encode() {
        // Unknown elements are sent in rising order, whatever order they came in.
        let read = P::parse(again.reader()).unwrap_or_else(|error| panic!("{error} in {pdu:?}"));
        let known = |pdu: &P| {
            pdu.fields().into_iter().filter(|(name, _)| name != "other_elements").collect::<Vec<_>>()
        };
        assert_eq!((read.encode(), known(&read)), (Ok(again), known(&pdu)));
    }
    Some(pdu)
}

fn headers<H: Header + PartialEq + Debug>(channel: LogicalChannel, split: Split<'_, H>) -> bool {
    let read = split.flatten().inspect(|(header, _)| {
        header.describe(&mut Fields::default());
        let mut again = Sdu::new();
        header.write(&mut again).expect("a header that was read can be written");
        again.resize(again.len() + 16);
        assert_eq!(H::read(channel, &mut again.reader()).as_ref(), Ok(header));
    });
    read.count() > 0
}

/// A train of blocks, each a byte for its channel and then its bits, so that fragments meet.
pub(crate) fn mac(input: &[u8]) -> bool {
    let (mut dissector, mut understood) = (Dissector::default(), false);
    for chunk in input.chunks(35) {
        let channel = LogicalChannel::ALL[usize::from(chunk[0]) % LogicalChannel::ALL.len()];
        let mut block = Block::from_bytes(&chunk[1..], 8 * (chunk.len() - 1)).unwrap_or_default();
        block.resize(channel.bits());
        understood |= headers(channel, split_downlink(channel, &block))
            | headers(channel, split_uplink(channel, &block));
        for direction in [Direction::Downlink, Direction::Uplink] {
            dissector.block(direction, direction as u64, channel, &block).to_string();
        }
    }
    understood
}

pub(crate) fn mac_seeds() -> Vec<Vec<u8>> {
    let blocks = llc_seeds().into_iter().filter_map(|seed| {
        let mut builder = BlockBuilder::<DownlinkPdu>::new(LogicalChannel::SchF);
        builder.push(MacResource::default(), bits_of::<329>(&seed).reader()).ok()?;
        Some([&[3], builder.finish().as_bytes()].concat())
    });
    blocks.map(|block| block.repeat(2)).collect()
}

pub(crate) fn llc(input: &[u8]) -> bool {
    let sdu: Sdu = bits_of(input);
    let Ok((header, body)) = LlcPdu::parse(sdu.reader()) else { return false };
    header.describe(&mut Fields::default());
    assert_eq!(header.encode(body), Ok(sdu), "{}", header.name());
    true
}

pub(crate) fn llc_seeds() -> Vec<Vec<u8>> {
    let header = |fcs| LlcPdu::Basic(BasicLink { nr: None, ns: Some(true), fcs });
    let seeds = layer3_seeds().into_iter().zip([true, false].into_iter().cycle());
    seeds
        .filter_map(|(seed, fcs)| Some(input_of(&header(fcs).encode(bits_of::<329>(&seed).reader()).ok()?)))
        .collect()
}

pub(crate) fn layer3(input: &[u8]) -> bool {
    let sdu: Sdu = bits_of(input);
    for direction in [Direction::Downlink, Direction::Uplink] {
        Dissection::of_sdu(direction, &sdu).to_string();
    }
    let mut bits = sdu.reader();
    let protocol = bits.read(3);
    let _ = (MmNotSupported::answering(bits), CmceNotSupported::answering(bits));
    if let Ok(data) = bits.to_bits().map(|data| ShortData::Type4 { data }) {
        let _ = (data.text(), SdsTl::from_data(&data).map(|message| message.to_data()));
    }
    match protocol {
        Ok(1) => round_trip::<MmDownlink>(bits).is_some() | round_trip::<MmUplink>(bits).is_some(),
        Ok(2) => round_trip::<CmceDownlink>(bits).is_some() | round_trip::<CmceUplink>(bits).is_some(),
        Ok(5) => round_trip::<MleDownlink>(bits).is_some() | round_trip::<MleUplink>(bits).is_some(),
        _ => false,
    }
}

pub(crate) fn text_to(called: Ssi) -> Option<CmceUplink> {
    let data = SdsTl::text("Grüße", 1, true).ok()?.to_data().ok()?;
    Some(USdsData { called: called.into(), data, ..Default::default() }.into())
}

pub(crate) fn layer3_seeds() -> Vec<Vec<u8>> {
    let sdus = [
        CmceDownlink::from(DSetup { calling: Some(Ssi(101).into()), ..Default::default() }).to_sdu().ok(),
        MmUplink::from(ULocationUpdateDemand {
            group_demand: Some(Default::default()),
            ..Default::default()
        })
        .to_sdu()
        .ok(),
        text_to(Ssi(102)).and_then(|pdu| pdu.to_sdu().ok()),
        MleDownlink::Broadcast(Default::default()).to_sdu().ok(),
    ];
    sdus.iter().flatten().map(input_of).collect()
}

pub(crate) fn supplementary(input: &[u8]) -> bool {
    let bits = bits_of(input);
    Refusal::answering(&bits).map(|refusal| refusal.encode());
    round_trip::<SsUplink>(bits.reader()).is_some() | round_trip::<SsDownlink>(bits.reader()).is_some()
}

pub(crate) fn definitions() -> impl Iterator<Item = SsUplink> {
    let (services, priority) = (Services::ALL, clearway_air::Priority(13));
    let area = clearway_air::Area::Cells(vec!["north".into()]);
    let settings = [
        (SsService::Ppc(Default::default()), Setting::Ppc { services, priority, non_member: None }),
        (SsService::Pc, Setting::Pc { services, high: clearway_air::Priority(8), low: Default::default() }),
        (SsService::Area, Setting::Area { number: 1, shape: (&area).into() }),
    ];
    settings.into_iter().map(|(service, setting)| {
        Define {
            service,
            users: Identities::one(Ssi(102)),
            settings: vec![setting],
            deliver: true,
            ..Default::default()
        }
        .into()
    })
}

pub(crate) fn supplementary_seeds() -> Vec<Vec<u8>> {
    definitions().filter_map(|pdu| pdu.to_bits().ok()).map(|bits| input_of(&bits)).collect()
}
