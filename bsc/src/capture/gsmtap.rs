//! Blocks as the UDP packets that Wireshark's TETRA dissector reads.

use clearway_air::{Block, LogicalChannel};

use super::{Content, Direction, Origin};

const GSMTAP_PORT: u16 = 4729;
/// The dissector's own framing.
const TETRA_PORT: u16 = 7074;

fn bits(content: &Content) -> Option<&Block> {
    match content {
        Content::Signalling(_, block) => block.as_ref(),
        Content::Traffic(traffic, _) => Some(&traffic.bits),
    }
}

/// `None` for a block that failed its CRC.
pub(super) fn gsmtap(origin: &Origin, direction: Direction, content: &Content) -> Option<Vec<u8>> {
    use LogicalChannel::*;
    let sub_type = match content {
        Content::Signalling(Bsch, _) => 1,
        Content::Signalling(Aach, _) => 2,
        Content::Signalling(SchHu, _) => 3,
        Content::Signalling(SchF, _) => 5,
        Content::Signalling(Bnch, _) => 6,
        // The dissector reads nothing under SCH/HD's own sub-type.
        Content::Signalling(SchHd | Stch, _) if direction == Direction::Downlink => 7,
        // It would read uplink STCH as downlink, so that goes as the traffic that it stole.
        _ => 8,
    };
    let carrier = origin.carrier & 0x3fff | if direction == Direction::Uplink { 0x4000 } else { 0 };
    let mut packet = vec![2, 4, 5, origin.time.timeslot()];
    packet.extend(carrier.to_be_bytes());
    packet.extend([origin.quality.level_dbfs, origin.quality.snr_db].map(|decibels| decibels as i8 as u8));
    packet.extend(((origin.time.0 / 4 % (18 * 60)) as u32).to_be_bytes());
    packet.extend([sub_type, 0, 0, 0]);
    packet.extend(bits(content)?.as_bytes());
    Some(packet)
}

/// A raw IPv4 packet for a capture file. Uplink SCH/F dissects only in the dissector's own framing.
pub(super) fn ip_packet(origin: &Origin, direction: Direction, content: &Content) -> Option<Vec<u8>> {
    let (port, payload) = match (direction, content) {
        (Direction::Uplink, Content::Signalling(LogicalChannel::SchF, Some(block))) => {
            let mut packet = vec![2, origin.carrier as u8];
            let words = [0, block.as_bytes().len() as u32, 1 | 2 << 4];
            packet
                .extend(words.into_iter().flat_map(u32::to_le_bytes).chain(block.as_bytes().iter().copied()));
            (TETRA_PORT, packet)
        }
        _ => (GSMTAP_PORT, gsmtap(origin, direction, content)?),
    };
    let udp_length = 8 + payload.len() as u16;
    // The addresses show the direction and the cell: the station is 127.x.x.1, the handsets 127.x.x.2.
    let [high, low] = origin.cell.0.to_be_bytes();
    let [station, handsets] = [1, 2].map(|host| [0x7f00 | u16::from(high), u16::from_be_bytes([low, host])]);
    let [from, to] = if direction == Direction::Uplink { [handsets, station] } else { [station, handsets] };
    let mut header = [0x4500, 20 + udp_length, 0, 0, 0x4011, 0, from[0], from[1], to[0], to[1]];
    let sum: u32 = header.iter().copied().map(u32::from).sum();
    let folded = (sum & 0xffff) + (sum >> 16);
    header[5] = !((folded + (folded >> 16)) as u16);
    let words = header.into_iter().chain([port, port, udp_length, 0]);
    Some(words.flat_map(u16::to_be_bytes).chain(payload).collect())
}
