//! The PDUs of the mobile link entity (18.4). They have O-bits and P-bits, and never an M-bit (E.2.1).

use clearway_air::codec::{
    Coding, Element, Fields, Nested, Rest, counted, described, flagged, hidden, named, spare,
};
use clearway_air::{Layer3, Protocol, Sdu, family, numbered, numeric, pdu};

family! {
    /// Table 18.85. The other types serve packet data and direct access cells.
    #[non_exhaustive]
    pub enum MleDownlink(3) {
        0 => NewCell(DNewCell) "D-NEW-CELL",
        1 => PrepareFail(DPrepareFail) "D-PREPARE-FAIL",
        2 => Broadcast(DNwrkBroadcast) "D-NWRK-BROADCAST",
        4 => RestoreAck(DRestoreAck) "D-RESTORE-ACK",
        5 => RestoreFail(DRestoreFail) "D-RESTORE-FAIL",
    }

    /// Table 18.85. The other types serve packet data and direct access cells.
    #[non_exhaustive]
    pub enum MleUplink(3) {
        0 => Prepare(UPrepare) "U-PREPARE",
        4 => Restore(URestore) "U-RESTORE",
    }
}

impl Layer3 for MleDownlink {
    const PROTOCOL: Protocol = Protocol::Mle;
}

impl Layer3 for MleUplink {
    const PROTOCOL: Protocol = Protocol::Mle;
}

numbered! {
    /// 18.5.6.
    pub enum ChannelCommand {
        FollowAllocation = 0,
        ChangeNow = 1,
        Wait = 2,
    }

    /// 18.5.7.
    pub enum FailCause {
        TemporaryBreak = 0,
        TypeNotSupported = 1,
        NotAllowed = 2,
        CannotRestore = 3,
    }
}

/// What a cell offers, 12 bits (table 18.26).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ServiceDetails(pub u16);

impl ServiceDetails {
    pub const REGISTRATION: u16 = 1 << 11;
    pub const DEREGISTRATION: u16 = 1 << 10;
    pub const PRIORITY_CELL: u16 = 1 << 9;
    pub const NEVER_MINIMUM_MODE: u16 = 1 << 8;
    pub const MIGRATION: u16 = 1 << 7;
    pub const SYSTEM_WIDE_SERVICES: u16 = 1 << 6;
    pub const VOICE: u16 = 1 << 5;
    pub const CIRCUIT_DATA: u16 = 1 << 4;

    pub fn has(self, service: u16) -> bool {
        self.0 & service != 0
    }
}

/// Four values of 4 bits, in steps of 2 dB (18.5.4).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ReselectParameters(pub u16);

impl ReselectParameters {
    /// The slow threshold above the fast one, the fast threshold, the slow hysteresis and the fast one.
    pub fn decibels(self) -> [u8; 4] {
        [12, 8, 4, 0].map(|shift| (self.0 >> shift & 0xf) as u8 * 2)
    }
}

numeric!(ServiceDetails, ReselectParameters);

/// An MM or CMCE PDU without its discriminator. It is not a field: a dissector lists it as a PDU.
fn carried() -> impl Coding<Sdu> {
    hidden(Rest)
}

fn neighbour_list() -> impl Coding<Vec<Neighbour>> {
    described(counted(3, Nested), |cells: &Vec<Neighbour>, fields: &mut Fields| {
        fields.put("neighbour_cells", cells.len());
        if !cells.is_empty() {
            fields.put_list("neighbours", cells, Neighbour::describe);
        }
    })
}

pdu! {
    /// Table 18.17: 29 bits, without discriminator or type.
    #[derive(Copy)]
    pub struct DMleSync {
        mcc: u16 = 10,
        mnc: u16 = 14,
        /// 2 if neighbours are broadcast, plus 1 if they can be asked for.
        neighbour_broadcast: u8 = 2,
        cell_load: u8 = 2,
        late_entry: bool = 1,
    }

    /// Table 18.19: 42 bits, without discriminator or type.
    #[derive(Copy)]
    pub struct DMleSysinfo {
        la: u16 = 14,
        subscriber_class: u16 = 16,
        service_details: ServiceDetails = 12,
    }

    /// 18.5.24.
    #[derive(Copy)]
    pub struct NetworkTime {
        /// Steps of 2 s since 1 January, UTC.
        utc_time: u32 = 24,
        behind_utc: bool = named("offset_sign", 1),
        /// Quarter hours.
        offset: u8 = 6,
        /// Since 2000.
        year: u8 = 6,
        reserved: () = spare(11, 0x7ff),
    }

    /// 18.5.11: the fields as in SYSINFO.
    #[derive(Copy)]
    pub struct CarrierExtension {
        band: u8 = 4,
        offset: u8 = 2,
        duplex_spacing: u8 = 3,
        reverse: bool = 1,
    }

    /// Table 18.64. What is absent is as in the serving cell.
    #[derive(Copy)]
    pub struct Neighbour {
        /// 1 to 31.
        cell_id: u8 = 5,
        forward_registration: bool = 1,
        expedited: bool = 1,
        synchronized: bool = 1,
        cell_load: u8 = 2,
        main_carrier: u16 = 12,
    } options {
        carrier_extension: Option<CarrierExtension> = flagged(Nested),
        mcc: Option<u16> = flagged(10),
        mnc: Option<u16> = flagged(14),
        la: Option<u16> = flagged(14),
        ms_txpwr_max: Option<u8> = flagged(3),
        rxlev_access_min: Option<u8> = flagged(4),
        subscriber_class: Option<u16> = flagged(16),
        service_details: Option<ServiceDetails> = flagged(12),
        timeshare_or_security: Option<u8> = flagged(5),
        frame_offset: Option<u8> = flagged(6),
    }

    /// Table 18.2.
    pub struct DNwrkBroadcast {
        cell_reselect_parameters: ReselectParameters = 16,
        cell_load: u8 = 2,
    } options {
        time: Option<NetworkTime> = flagged(Nested),
        /// At most 7. Some handsets drop the PDU unless this is at least an empty list.
        neighbours: Option<Vec<Neighbour>> = flagged(neighbour_list()),
    }

    /// Table 18.6.
    pub struct DNewCell {
        command: ChannelCommand = 2,
    } options {} then {
        /// Empty, or the MM answer to a forward registration.
        sdu: Sdu = carried(),
    }

    /// Table 18.7.
    pub struct DPrepareFail {
        cause: FailCause = 2,
    } options {} then {
        /// Empty, or the MM answer to a forward registration.
        sdu: Sdu = carried(),
    }

    /// Table 18.8.
    pub struct DRestoreAck {} options {} then {
        /// D-CALL RESTORE.
        sdu: Sdu = carried(),
    }

    /// Table 18.9.
    pub struct DRestoreFail {
        cause: FailCause = 2,
    } options {}

    /// Table 18.11.
    pub struct UPrepare {} options {
        /// A neighbour's identifier; 0 asks for the neighbours.
        cell_id: Option<u8> = flagged(5),
    } then {
        /// Empty, or a forward registration.
        sdu: Sdu = carried(),
    }

    /// Table 18.13. The options are the old cell's, where they differ.
    pub struct URestore {} options {
        mcc: Option<u16> = flagged(10),
        mnc: Option<u16> = flagged(14),
        la: Option<u16> = flagged(14),
    } then {
        /// U-CALL RESTORE.
        sdu: Sdu = carried(),
    }
}

impl NetworkTime {
    const YEAR_2000: u64 = 946_684_800;

    /// From seconds since 1970, and the seconds by which local time is ahead of UTC. `None` outside the
    /// years 2000 to 2063, as on a host whose clock is not set.
    pub fn new(unix_seconds: u64, utc_offset: i32) -> Option<Self> {
        let mut seconds = unix_seconds.checked_sub(Self::YEAR_2000)?;
        for year in 0..64 {
            let length = if year % 4 == 0 { 366 } else { 365 } * 86_400;
            if seconds < length {
                let (utc_time, offset) = ((seconds / 2) as u32, (utc_offset.unsigned_abs() / 900) as u8);
                return Some(Self { utc_time, behind_utc: utc_offset < 0, offset, year, reserved: () });
            }
            seconds -= length;
        }
        None
    }
}
