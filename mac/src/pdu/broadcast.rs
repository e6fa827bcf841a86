//! SYNC, SYSINFO and ACCESS-DEFINE (21.4.4).

use clearway_air::codec::*;
use clearway_air::{BitReader, Sdu, SlotTime, Ssi, choice, pdu};

/// A timeslot number, 1 to 4, which is sent less one.
struct Timeslot;

impl Coding<u8> for Timeslot {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<u8, CodecError> {
        Ok(reader.read(2)? as u8 + 1)
    }

    fn write(&self, timeslot: &u8, out: &mut Sdu) -> Result<(), CodecError> {
        2.write(&timeslot.wrapping_sub(1), out)
    }

    fn describe(&self, name: &str, timeslot: &u8, fields: &mut Fields) {
        fields.put(name, *timeslot);
    }
}

pdu! {
    /// Table 21.76. D-MLE-SYNC follows.
    #[derive(Copy)]
    pub struct Sync {
        system_code: u8 = 4,
        colour_code: u8 = 6,
        timeslot: u8 = Timeslot,
        frame: u8 = 5,
        multiframe: u8 = 6,
        sharing_mode: u8 = 2,
        reserved_frames: u8 = 3,
        dtx: bool = 1,
        frame18_extension: bool = 1,
        reserved: () = spare(1, 0),
    }

    /// Table 21.65. D-MLE-SYSINFO follows.
    #[derive(Copy)]
    pub struct Sysinfo {
        pdu_type: () = constant(4, 0b1000),
        main_carrier: u16 = 12,
        band: u8 = 4,
        offset: u8 = 2,
        duplex_spacing: u8 = 3,
        reverse: bool = 1,
        secondary_control_channels: u8 = 2,
        ms_txpwr_max: u8 = 3,
        rxlev_access_min: u8 = 4,
        access_parameter: u8 = 4,
        radio_downlink_timeout: u8 = 4,
        has_cck_id: bool = hidden(1),
        hyperframe: Option<u16> = when(!has_cck_id, 16),
        cck_id: Option<u16> = when(*has_cck_id, 16),
        option: SysinfoOption = Nested,
    }

    /// The definition of an access code (table 21.66).
    #[derive(Copy)]
    pub struct AccessParameters {
        imm: u8 = 4,
        wt: u8 = 4,
        nu: u8 = 4,
        /// Frames are four times their base length.
        frame_length_factor: bool = 1,
        timeslot_pointer: u8 = 4,
        min_priority: u8 = 3,
    }

    /// Table 21.78.
    #[derive(Copy)]
    pub struct AccessDefine {
        pdu_type: () = constant(4, 0b1001),
        /// It applies to handsets on an assigned channel, not to those on common control.
        assigned: bool = 1,
        access_code: u8 = 2,
        parameters: AccessParameters = Nested,
        scope: AccessScope = Nested,
        filler: () = spare(3, 0b100),
    }
}

choice! {
    #[derive(Copy)]
    pub enum SysinfoOption("optional_field_flag" = 2) {
        2 => AccessCodeA { parameters: AccessParameters = Nested },
        // Table 21.67.
        3 => ExtendedServices { services: u32 = named("optional_field", 20) },
        0 => EvenMultiframe { common_frames: u32 = named("optional_field", 20) },
        1 => OddMultiframe { common_frames: u32 = named("optional_field", 20) },
    }

    /// Which handsets an ACCESS-DEFINE is for.
    #[derive(Copy)]
    pub enum AccessScope("optional_field_flag" = 2) {
        0 => All,
        1 => Classes { subscriber_class: u16 = 16 },
        2 => Group { gssi: Ssi = 24 },
        3 => Reserved,
    }
}

impl Sync {
    /// The slot that this names, in hyperframe 0; `None` if a counter has a reserved value.
    pub fn time(&self) -> Option<SlotTime> {
        ((1..=18).contains(&self.frame) && (1..=60).contains(&self.multiframe))
            .then(|| SlotTime::from_counters(0, self.multiframe, self.frame, self.timeslot))
    }
}
