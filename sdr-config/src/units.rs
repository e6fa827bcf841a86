//! Values that can be written in more than one way: frequencies, times and identities.

use std::fmt;
use std::str::FromStr;

use clearway_air::{Ssi, SsiRange};
use serde::de::{self, Deserializer, Visitor};
use serde::{Deserialize, Serialize, Serializer};

use crate::Invalid;

/// Reads a number or a string through one parser.
fn from_text<'de, D: Deserializer<'de>, T>(
    deserializer: D,
    expecting: &'static str,
    parse: fn(&str) -> Result<T, Invalid>,
) -> Result<T, D::Error> {
    struct Either<T>(&'static str, fn(&str) -> Result<T, Invalid>);

    impl<T> Visitor<'_> for Either<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str(self.0)
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            self.1(text).map_err(E::custom)
        }

        fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
            self.visit_str(&number.to_string())
        }

        fn visit_u64<E: de::Error>(self, number: u64) -> Result<T, E> {
            self.visit_str(&number.to_string())
        }

        fn visit_f64<E: de::Error>(self, number: f64) -> Result<T, E> {
            self.visit_str(&number.to_string())
        }
    }

    deserializer.deserialize_any(Either(expecting, parse))
}

/// A number of 0 or more times the factor of its unit, in any letter case.
fn quantity(text: &str, units: &[(&str, f64)], example: &str) -> Result<f64, Invalid> {
    let plain = text.to_lowercase().replace(|c: char| c.is_whitespace() || c == '_', "");
    let (number, factor) = units
        .iter()
        .find_map(|(unit, factor)| Some((plain.strip_suffix(unit)?, *factor)))
        .unwrap_or((&plain, 1.0));
    if number.split(',').skip(1).any(|group| group.len() == 3) {
        let problem = format!("the comma in `{text}` could mark decimals or thousands");
        return Err(Invalid::new("", problem, format!("write a point for decimals only, as in {example}")));
    }
    match number.replace(',', ".").parse::<f64>().map(|value| value * factor) {
        Ok(value) if (0.0..1e12).contains(&value) => Ok(value),
        _ => Err(Invalid::new("", format!("`{text}` cannot be read"), format!("write it like {example}"))),
    }
}

/// A frequency or a sample rate. It is written in Hz, kHz, MHz or GHz; a bare number is Hz.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Hertz(pub u64);

impl FromStr for Hertz {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let units = [
            ("ghz", 1e9),
            ("mhz", 1e6),
            ("khz", 1e3),
            ("hz", 1.0),
            ("ms/s", 1e6),
            ("ks/s", 1e3),
            ("s/s", 1.0),
        ];
        quantity(text, &units, "\"438.025 MHz\"").map(|hz| Self(hz.round() as u64))
    }
}

/// In MHz, exactly.
impl fmt::Display for Hertz {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{} MHz", self.0 as f64 / 1e6))
    }
}

impl<'de> Deserialize<'de> for Hertz {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_text(deserializer, "a frequency such as \"438.025 MHz\"", str::parse)
    }
}

/// Seconds as a bare number, or a string with a unit.
pub(crate) fn seconds<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    from_text(deserializer, "a number of seconds", |text| {
        quantity(
            text,
            &[("ms", 1e-3), ("us", 1e-6), ("min", 60.0), ("s", 1.0), ("h", 3600.0)],
            "5 or \"5 s\"",
        )
    })
}

pub(crate) fn optional_seconds<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<f64>, D::Error> {
    seconds(deserializer).map(Some)
}

/// A year, quoted or not.
pub(crate) fn year<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    from_text(deserializer, "a year", |text| Ok(text.into()))
}

/// Reads one identity, `101`, or a range of them, `100-199`.
pub fn parse_ids(text: &str) -> Result<SsiRange, Invalid> {
    let one = |part: &str| match part.trim().parse::<u32>() {
        Ok(number) if number <= Ssi::ALL.0 => Ok(Ssi(number)),
        _ => {
            let remedy = "write a whole number up to 16777215, or a range such as \"100-199\"";
            Err(Invalid::new("", format!("`{text}` is not an identity"), remedy))
        }
    };
    let (first, last) = text.split_once(['-', '–']).unwrap_or((text, text));
    let (first, last) = (one(first)?, one(last)?);
    if first > last {
        return Err(Invalid::new(
            "",
            format!("`{text}` runs backwards"),
            format!("write \"{last}-{first}\""),
        ));
    }
    Ok(SsiRange { first, last })
}

/// Identities as a file has them: a number, or a range in quotes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Ids(pub SsiRange);

impl<'de> Deserialize<'de> for Ids {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_text(deserializer, "an identity, or a range such as \"100-199\"", parse_ids).map(Self)
    }
}

impl Serialize for Ids {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.0.first == self.0.last {
            serializer.serialize_u32(self.0.first.0)
        } else {
            serializer.collect_str(&self.0)
        }
    }
}

/// `"+02:00"`, or a bare number of seconds, as seconds. The air carries quarter hours (18.5.24).
pub(crate) fn utc_offset<'de, D: Deserializer<'de>>(deserializer: D) -> Result<i32, D::Error> {
    from_text(deserializer, "an offset such as \"+02:00\"", |text| {
        let seconds = match text.split_once(':') {
            Some((hours, minutes)) => {
                let sign = if hours.starts_with('-') { -1 } else { 1 };
                let parts = hours.parse::<i8>().ok().zip(minutes.parse::<u8>().ok());
                parts.map(|(hours, minutes)| i32::from(hours) * 3600 + sign * i32::from(minutes) * 60)
            }
            None => text.parse().ok(),
        };
        seconds.filter(|seconds| seconds % 900 == 0 && (-50_400..=50_400).contains(seconds)).ok_or_else(
            || {
                let remedy = "write whole quarter hours up to 14 hours, like \"+02:00\" or \"-03:30\"";
                Invalid::new("", format!("`{text}` is no offset from UTC"), remedy)
            },
        )
    })
}
