//! Collects a PDU's fields as JSON.

use serde_json::{Map, Value};

use crate::BitReader;

/// The visitor to which [`Element::describe`](super::Element::describe) reports.
#[derive(Debug, Default)]
pub struct Fields {
    prefix: String,
    map: Map<String, Value>,
}

impl Fields {
    pub fn put(&mut self, name: &str, value: impl Into<Value>) {
        self.map.insert(format!("{}{name}", self.prefix), value.into());
    }

    /// Puts `<name>_bits`, the length, and `<name>_hex`, the bits left-aligned.
    pub fn put_bits(&mut self, name: &str, mut bits: BitReader<'_>) {
        self.put(&format!("{name}_bits"), bits.remaining());
        let digits = std::iter::from_fn(|| {
            let width = bits.remaining().min(4);
            let digit = bits.read(width).ok().filter(|_| width > 0)? << (4 - width);
            char::from_digit(digit as u32, 16)
        });
        self.put(&format!("{name}_hex"), digits.collect::<String>());
    }

    /// Puts an array: an object for each item, or its bare value if it reports only `name`.
    pub fn put_list<T>(&mut self, name: &str, items: &[T], describe: impl Fn(&T, &mut Fields)) {
        let item = |item| {
            let mut fields = Self::default();
            describe(item, &mut fields);
            let bare = if fields.map.len() == 1 { fields.map.remove(name) } else { None };
            bare.unwrap_or(Value::Object(fields.map))
        };
        self.put(name, items.iter().map(item).collect::<Vec<_>>());
    }

    /// Puts `<prefix>_` before each name that `describe` reports.
    pub fn with_prefix(&mut self, prefix: &str, describe: impl FnOnce(&mut Fields)) {
        let outer = self.prefix.len();
        self.prefix.extend([prefix, "_"]);
        describe(self);
        self.prefix.truncate(outer);
    }

    pub fn into_map(self) -> Map<String, Value> {
        self.map
    }
}
