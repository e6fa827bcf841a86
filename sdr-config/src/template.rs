//! The commented configuration that `clearway init` writes.

use toml::Value;

/// The text of a configuration in which keys can be filled in. A key that is commented out shows its
/// default or an example, and setting it takes the comment mark away.
#[derive(Debug, Clone)]
pub struct Template {
    lines: Vec<String>,
}

impl Default for Template {
    fn default() -> Self {
        Self { lines: include_str!("template.toml").lines().map(String::from).collect() }
    }
}

impl Template {
    /// Where a line's remark starts.
    const REMARK_COLUMN: usize = 36;

    /// Sets the first key called `key`, and keeps its remark. The template has no key twice that is set.
    pub(crate) fn set(&mut self, key: &str, value: impl Into<Value>) {
        self.write(key, &value.into(), "");
    }

    /// As [`Template::set`], but the line stays a comment.
    pub(crate) fn suggest(&mut self, key: &str, value: impl Into<Value>) {
        self.write(key, &value.into(), "# ");
    }

    fn write(&mut self, key: &str, value: &Value, mark: &str) {
        let start = format!("{key} = ");
        if let Some(line) =
            self.lines.iter_mut().find(|line| line.trim_start_matches("# ").starts_with(&start))
        {
            let remark =
                line.rsplit_once("  # ").map_or(String::new(), |(_, remark)| format!("  # {remark}"));
            let setting = format!("{mark}{start}{}", one_line(value));
            *line = format!("{setting:<width$}{remark}", width = Self::REMARK_COLUMN - 2).trim_end().into();
        }
    }

    /// The downlinks, main carrier first.
    pub fn set_carriers(&mut self, downlinks: &[crate::Hertz], duplex_spacing: crate::Hertz) {
        self.set("carriers", downlinks.iter().map(ToString::to_string).collect::<Vec<_>>());
        self.set("duplex_spacing", duplex_spacing.to_string());
        self.lines.retain(|line| !line.starts_with("# EXAMPLE"));
    }

    /// The index under which handsets know the duplex spacing.
    pub fn set_duplex_field(&mut self, field: u8) {
        self.set("duplex_field", field);
    }

    /// Lets the cell go on the air.
    pub fn set_device(&mut self, device: &str) {
        self.lines
            .iter_mut()
            .filter(|line| *line == "# [cell.radio]")
            .for_each(|line| *line = "[cell.radio]".into());
        self.set("device", device);
    }

    pub fn text(&self) -> String {
        self.lines.join("\n") + "\n"
    }
}

/// A value as TOML. A line break in a string is escaped, so that a comment cannot be broken out of.
pub(crate) fn one_line(value: &Value) -> String {
    let text = value.to_string();
    match value {
        Value::String(string) if text.contains('\n') => {
            let escape = |c: char| {
                if c.is_control() || "\"\\".contains(c) {
                    format!("\\u{:04x}", u32::from(c))
                } else {
                    c.into()
                }
            };
            format!("\"{}\"", string.chars().map(escape).collect::<String>())
        }
        _ => text.replace('\n', " "),
    }
}
