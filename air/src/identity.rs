//! Identities of subscribers, networks, cells, channels and calls.

use std::fmt;

use serde::{Deserialize, Serialize};

macro_rules! number {
    ($(#[$doc:meta])* $name:ident($inner:ty)) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize)]
        pub struct $name(pub $inner);

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}
pub(crate) use number;

number! {
    /// Short subscriber identity of a handset or a group, 24 bits.
    Ssi(u32)
}
number! {
    /// Call identifier, 14 bits, unique in the network.
    CallId(u16)
}
number! {
    /// What the AACH says a slot is used for (table 21.82): 4 to 63 name one call's traffic.
    UsageMarker(u8)
}
number! {
    /// A cell's position in the configuration, from 0.
    CellId(u16)
}

impl Ssi {
    /// The broadcast address.
    pub const ALL: Self = Self(0xff_ffff);
}

impl CallId {
    /// Stands for a call that has no identifier yet (14.8.11).
    pub const DUMMY: Self = Self(0);
}

impl UsageMarker {
    pub const UNALLOCATED: Self = Self(0);
    pub const ASSIGNED_CONTROL: Self = Self(1);
    pub const COMMON_CONTROL: Self = Self(2);

    pub fn is_traffic(self) -> bool {
        self.0 >= 4
    }
}

impl CellId {
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

/// Mobile network identity. It is read from `{ mcc, mnc }` or from `"MCC-MNC"`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Mni {
    /// Country code, 10 bits.
    pub mcc: u16,
    /// Network code, 14 bits.
    pub mnc: u16,
}

impl Mni {
    /// From the 24-bit address extension of PDUs.
    pub fn from_extension(bits: u32) -> Self {
        Self { mcc: (bits >> 14 & 0x3ff) as u16, mnc: (bits & 0x3fff) as u16 }
    }

    /// Reads `MCC-MNC`.
    pub fn parse(text: &str) -> Option<Self> {
        let (mcc, mnc) = text.split_once('-')?;
        let mni = Self { mcc: mcc.trim().parse().ok()?, mnc: mnc.trim().parse().ok()? };
        (Self::from_extension(mni.extension()) == mni).then_some(mni)
    }

    pub fn extension(self) -> u32 {
        u32::from(self.mcc) << 14 | u32::from(self.mnc)
    }
}

impl<'de> Deserialize<'de> for Mni {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "a network: write \"MCC-MNC\", such as \"901-9999\"")]
        enum Written {
            Codes { mcc: u16, mnc: u16 },
            Text(String),
        }
        match Written::deserialize(deserializer)? {
            Written::Codes { mcc, mnc } => Ok(Self { mcc, mnc }),
            Written::Text(text) => Self::parse(&text).ok_or_else(|| {
                serde::de::Error::custom(format!(
                    "`{text}` is no network; write \"MCC-MNC\", such as \"901-9999\""
                ))
            }),
        }
    }
}

impl fmt::Display for Mni {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.mcc, self.mnc)
    }
}

/// A subscriber or group identity that is unique across networks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Tsi {
    pub mni: Mni,
    pub ssi: Ssi,
}

impl fmt::Display for Tsi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.mni, self.ssi)
    }
}

/// The extended colour code, which seeds a cell's scrambler (23.2.1).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct ColourCode {
    pub mni: Mni,
    /// 6 bits.
    pub colour: u8,
}

/// One timeslot of one carrier of a cell.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Channel {
    /// Position in the cell's list of carriers; 0 is the main carrier.
    pub carrier: u8,
    /// 1 to 4.
    pub slot: u8,
}

impl Channel {
    /// The main control channel.
    pub const MCCH: Self = Self { carrier: 0, slot: 1 };

    /// Position in a table of all the cell's channels, four to a carrier.
    pub fn index(self) -> usize {
        usize::from(self.carrier) * 4 + usize::from(self.slot.wrapping_sub(1) % 4)
    }

    pub fn from_index(index: usize) -> Self {
        Self { carrier: (index / 4) as u8, slot: (index % 4) as u8 + 1 }
    }
}

impl fmt::Display for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "carrier {} slot {}", self.carrier, self.slot)
    }
}
