//! Writes blocks to a pcapng file and to a GSMTAP listener.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::path::Path;
use std::time::Duration;

use clearway_air::{BurstQuality, CellId, DownlinkSlot, SlotTime, UplinkSlot};
use clearway_sdr_config::Config;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::{DataLink, PcapError};

use super::{Burst, Content, Direction, Dissection, Dissector, gsmtap};

/// Where and when a burst was on the air.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Origin {
    pub cell: CellId,
    /// The carrier's number in its band.
    pub carrier: u16,
    pub time: SlotTime,
    /// The packet's time stamp: since 1970, or since the start of a simulation or recording.
    pub seconds: f64,
    pub quality: BurstQuality,
}

/// Wireshark's dissector has faults, so each packet in the file has our own decoding as its comment.
pub struct Capture {
    file: Option<PcapNgWriter<BufWriter<File>>>,
    live: Option<(UdpSocket, SocketAddr)>,
    dissector: Dissector,
    /// The carrier numbers of each cell.
    carriers: Vec<Vec<u16>>,
    /// The time stamp of slot 0.
    epoch: f64,
}

fn io_error(error: PcapError) -> io::Error {
    match error {
        PcapError::IoError(error) => error,
        other => io::Error::other(other),
    }
}

impl Capture {
    /// Creates or replaces the file. An error names it.
    pub fn open(pcap: Option<&Path>, gsmtap: Option<SocketAddr>) -> io::Result<Self> {
        let file = pcap.map(|path| {
            Self::create(path)
                .map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))
        });
        let live = gsmtap.map(|to| {
            let own = match to {
                _ if to.ip().is_loopback() => {
                    if to.is_ipv4() {
                        Ipv4Addr::LOCALHOST.into()
                    } else {
                        to.ip()
                    }
                }
                SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
                SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
            };
            UdpSocket::bind(SocketAddr::new(own, 0)).map(|socket| (socket, to))
        });
        let (file, live) = (file.transpose()?, live.transpose()?);
        Ok(Self { file, live, dissector: Dissector::default(), carriers: Vec::new(), epoch: 0.0 })
    }

    /// Refuses a `path` that holds anything but an earlier capture, which [`Capture::open`] would replace.
    pub fn check_replaceable(path: &Path) -> io::Result<()> {
        // Of pcapng, and of pcap in microseconds and in nanoseconds.
        const MAGIC: [u32; 3] = [0x0a0d_0d0a, 0xa1b2_c3d4, 0xa1b2_3c4d];
        if !path.metadata().is_ok_and(|file| file.is_file() && file.len() > 0) {
            return Ok(());
        }
        let mut start = [0; 4];
        let is_read = io::Read::read_exact(&mut File::open(path)?, &mut start).is_ok();
        if is_read && MAGIC.iter().any(|magic| [magic.to_le_bytes(), magic.to_be_bytes()].contains(&start)) {
            return Ok(());
        }
        Err(io::Error::new(
            io::ErrorKind::AlreadyExists,
            "it exists and is no capture, so it is left as it is",
        ))
    }

    fn create(path: &Path) -> io::Result<PcapNgWriter<BufWriter<File>>> {
        Self::check_replaceable(path)?;
        let mut file = PcapNgWriter::new(BufWriter::new(File::create(path)?)).map_err(io_error)?;
        let nanoseconds = vec![InterfaceDescriptionOption::IfTsResol(9)];
        let interface =
            InterfaceDescriptionBlock { linktype: DataLink::RAW, snaplen: 0, options: nanoseconds };
        file.write_pcapng_block(interface).map_err(io_error)?;
        Ok(file)
    }

    /// Makes the cells of `config` known, numbered on from those already known, and gives slot `start`
    /// the time stamp `seconds`.
    pub fn add_cells(&mut self, config: &Config, start: SlotTime, seconds: f64) {
        let numbers =
            config.cells.iter().map(|cell| cell.plan.carriers.iter().map(|carrier| carrier.number).collect());
        self.carriers.extend(numbers);
        self.epoch = seconds - start.seconds();
    }

    pub fn downlink(&mut self, cell: CellId, slot: &DownlinkSlot) -> io::Result<()> {
        self.burst(&self.origin(cell, slot.carrier, slot.time), &Burst::sent(slot))
    }

    pub fn uplink(&mut self, cell: CellId, slot: &UplinkSlot) -> io::Result<()> {
        let mut origin = self.origin(cell, slot.carrier, slot.time);
        origin.seconds += SlotTime(SlotTime::UPLINK_DELAY).seconds();
        origin.quality =
            slot.quality[usize::from(matches!(slot.received, clearway_air::Received::Subslots([None, _])))];
        self.burst(&origin, &Burst::received(slot))
    }

    fn origin(&self, cell: CellId, carrier: u8, time: SlotTime) -> Origin {
        let number = self.carriers.get(cell.index()).and_then(|numbers| numbers.get(usize::from(carrier)));
        let carrier = number.copied().unwrap_or(carrier.into());
        Origin { cell, carrier, time, seconds: self.epoch + time.seconds(), ..Origin::default() }
    }

    fn burst(&mut self, origin: &Origin, burst: &Burst) -> io::Result<()> {
        let lane = u64::from(origin.cell.0) << 32
            | u64::from(origin.carrier) << 8
            | u64::from(origin.time.timeslot());
        burst.blocks.iter().try_for_each(|content| {
            let dissection = match content {
                Content::Signalling(channel, Some(block)) if self.file.is_some() => {
                    self.dissector.block(burst.direction, lane, *channel, block)
                }
                _ => Dissection::default(),
            };
            self.block(origin, burst.direction, content, &dissection)
        })
    }

    /// One block that is already dissected. One that failed its CRC is left out.
    pub fn block(
        &mut self,
        origin: &Origin,
        direction: Direction,
        content: &Content,
        dissection: &Dissection,
    ) -> io::Result<()> {
        if let Some(((socket, to), packet)) =
            self.live.as_ref().zip(gsmtap::gsmtap(origin, direction, content))
        {
            // Nobody need be listening.
            let _ = socket.send_to(&packet, to);
        }
        let Some((file, packet)) = self.file.as_mut().zip(gsmtap::ip_packet(origin, direction, content))
        else {
            return Ok(());
        };
        let way = if direction == Direction::Uplink { "uplink" } else { "downlink" };
        let comment = format!("{way} {} {} {dissection}", origin.time, content.channel());
        let block = EnhancedPacketBlock {
            interface_id: 0,
            timestamp: Duration::try_from_secs_f64(origin.seconds).unwrap_or_default(),
            original_len: packet.len() as u32,
            data: packet.into(),
            options: vec![EnhancedPacketOption::Comment(comment.trim_end().into())],
        };
        file.write_pcapng_block(block).map(drop).map_err(io_error)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.file.as_mut().map_or(Ok(()), |file| file.get_mut().flush())
    }

    /// Gives up the file after an error, and goes on with the listener.
    pub(super) fn close_file(&mut self) {
        self.file = None;
    }
}
