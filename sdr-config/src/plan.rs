//! From the frequencies that the user wrote to the fields that the cell broadcasts (21.4.4.1).

use crate::{Hertz, Invalid};

const BAND_HZ: u64 = 100_000_000;
const RASTER_HZ: u64 = 25_000;
/// By the value of the offset field (table 21.65).
const OFFSETS_HZ: [i64; 4] = [0, 6_250, -6_250, 12_500];
/// Band, duplex field and spacing in kHz (TS 100 392-15, table 2). Field 2 is no spacing at all.
const SPACINGS: [(u8, u8, u64); 21] = [
    (1, 0, 1_600),
    (2, 0, 10_000),
    (3, 0, 10_000),
    (4, 0, 10_000),
    (5, 0, 10_000),
    (6, 0, 10_000),
    (1, 1, 4_500),
    (3, 1, 36_000),
    (4, 1, 7_000),
    (8, 1, 45_000),
    (9, 1, 45_000),
    (3, 3, 8_000),
    (4, 3, 8_000),
    (8, 3, 18_000),
    (9, 3, 18_000),
    (3, 4, 18_000),
    (4, 4, 5_000),
    (6, 4, 30_000),
    (7, 4, 30_000),
    (9, 4, 39_000),
    (4, 5, 9_500),
];

/// One pair of frequencies, and the fields that name it on the air.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Carrier {
    pub downlink: Hertz,
    pub uplink: Hertz,
    /// The frequency band field: hundreds of MHz.
    pub band: u8,
    /// Steps of 25 kHz above the band's base.
    pub number: u16,
    /// The offset field: 0, 1, 2 and 3 are none, +6.25, -6.25 and +12.5 kHz.
    pub offset: u8,
}

impl Carrier {
    /// The downlink that these fields name.
    pub fn downlink_of(band: u8, number: u16, offset: u8) -> Hertz {
        let on_raster = u64::from(band) * BAND_HZ + u64::from(number) * RASTER_HZ;
        Hertz(on_raster.saturating_add_signed(OFFSETS_HZ[usize::from(offset % 4)]))
    }

    pub fn offset_hz(&self) -> i64 {
        OFFSETS_HZ[usize::from(self.offset % 4)]
    }

    fn new(downlink: Hertz, spacing: Hertz, reverse: bool) -> Result<Self, Invalid> {
        if !(BAND_HZ..10 * BAND_HZ).contains(&downlink.0) {
            let remedy = "write the unit, as in \"438.025 MHz\": a bare number is Hz";
            let problem = format!("{} Hz is outside the TETRA bands, 100 to 1000 MHz", downlink.0);
            return Err(Invalid::new("", problem, remedy));
        }
        let in_band = (downlink.0 % BAND_HZ) as i64;
        let Some(offset) = OFFSETS_HZ.iter().position(|offset| (in_band - offset) % RASTER_HZ as i64 == 0)
        else {
            let below = Hertz(downlink.0 - downlink.0 % 6_250);
            let remedy = format!("the nearest carriers are {below} and {}", Hertz(below.0 + 6_250));
            return Err(Invalid::new("", format!("{downlink} is not on the 6.25 kHz raster"), remedy));
        };
        Ok(Self {
            downlink,
            uplink: Hertz(if reverse { downlink.0 + spacing.0 } else { downlink.0 - spacing.0 }),
            band: (downlink.0 / BAND_HZ) as u8,
            number: ((in_band - OFFSETS_HZ[offset]) / RASTER_HZ as i64) as u16,
            offset: offset as u8,
        })
    }
}

/// The carriers of one cell. No frequency has a default.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct FrequencyPlan {
    /// 1 to 16, the main carrier first. All are in one band.
    pub carriers: Vec<Carrier>,
    pub duplex_spacing: Hertz,
    /// The index that handsets look up in their table of spacings.
    pub duplex_field: u8,
    /// The uplink lies above the downlink.
    pub reverse: bool,
}

impl FrequencyPlan {
    pub const MAX_CARRIERS: usize = 16;

    /// Without `duplex_field`, the spacing must be one that the standard lists for the band.
    pub fn new(
        downlinks: &[Hertz],
        duplex_spacing: Hertz,
        duplex_field: Option<u8>,
        reverse: bool,
    ) -> Result<Self, Invalid> {
        if !(1..=Self::MAX_CARRIERS).contains(&downlinks.len()) {
            let problem = format!("lists {} carriers", downlinks.len());
            return Err(Invalid::new("carriers", problem, "list 1 to 16 downlinks that you may transmit on"));
        }
        if !(100_000..BAND_HZ).contains(&duplex_spacing.0) {
            let problem = format!("{} Hz is no duplex spacing", duplex_spacing.0);
            let remedy = "write 0.1 to 100 MHz with the unit, as in \"10 MHz\": a bare number is Hz";
            return Err(Invalid::new("duplex_spacing", problem, remedy));
        }
        let mut carriers: Vec<Carrier> = Vec::new();
        for (index, &downlink) in downlinks.iter().enumerate() {
            let key = format!("carriers[{index}]");
            let carrier = Carrier::new(downlink, duplex_spacing, reverse).map_err(|e| e.within(&key))?;
            let near = |a: Hertz, b: Hertz| a.0.abs_diff(b.0) < RASTER_HZ;
            let clash = |other: &&Carrier| {
                near(other.downlink, downlink)
                    || near(other.uplink, downlink)
                    || near(other.downlink, carrier.uplink)
            };
            if let Some(other) = carriers.iter().find(clash) {
                let problem = format!("{downlink} overlaps the carrier at {}", other.downlink);
                return Err(Invalid::new(key, problem, "keep all downlinks and uplinks 25 kHz apart"));
            }
            if carriers.first().is_some_and(|main| main.band != carrier.band) {
                let problem = format!("{downlink} is not in the main carrier's band");
                return Err(Invalid::new(key, problem, "keep a cell's carriers in one band of 100 MHz"));
            }
            carriers.push(carrier);
        }
        let duplex_field = match duplex_field {
            Some(field) => Invalid::unless_in("duplex_field", field, 0..=7).map(|()| field)?,
            None => standard_field(carriers[0].band, duplex_spacing)?,
        };
        Ok(Self { carriers, duplex_spacing, duplex_field, reverse })
    }

    pub fn main(&self) -> &Carrier {
        &self.carriers[0]
    }

    /// What a handset with the standard's table makes of a duplex field.
    pub fn standard_spacing(band: u8, field: u8) -> Option<Hertz> {
        let listed = SPACINGS.iter().find(|entry| (entry.0, entry.1) == (band, field));
        listed.map(|entry| Hertz(entry.2 * 1000)).or((field == 2).then_some(Hertz(0)))
    }
}

fn standard_field(band: u8, spacing: Hertz) -> Result<u8, Invalid> {
    let in_band = || SPACINGS.iter().filter(|entry| entry.0 == band);
    in_band().find(|entry| entry.2 * 1000 == spacing.0).map(|entry| entry.1).ok_or_else(|| {
        let listed: Vec<String> = in_band().map(|entry| Hertz(entry.2 * 1000).to_string()).collect();
        let remedy = format!(
            "use one of {}, or add `duplex_field` with the index (0 to 7) under which the handsets have this spacing",
            listed.join(", ")
        );
        Invalid::new("duplex_spacing", format!("{spacing} is not a standard spacing in band {band}"), remedy)
    })
}
