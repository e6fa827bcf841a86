//! Converts the configuration of BlueStation or FlowStation.

use std::ops::RangeInclusive;

use clearway_air::Ssi;
use toml::{Table, Value};

use crate::{Carrier, Config, Document, Fault, FrequencyPlan, Hertz, Invalid, Template};

/// Keys that mean the same here: theirs, then ours.
const RENAMED: [(&str, &str); 5] = [
    ("cell_info.location_area", "location_area"),
    ("cell_info.colour_code", "colour_code"),
    ("cell_info.subscriber_class", "subscriber_class"),
    ("net_info.mcc", "mcc"),
    ("net_info.mnc", "mnc"),
];

/// A timer, with the value that they take without it and the range into which they force it.
struct Timer {
    theirs: &'static str,
    ours: &'static str,
    default: i64,
    range: RangeInclusive<i64>,
    zero_is_off: bool,
}

const TIMERS: [Timer; 4] = [
    Timer { theirs: "hangtime_secs", ours: "hang_time", default: 5, range: 0..=300, zero_is_off: false },
    Timer {
        theirs: "ul_inactivity_secs",
        ours: "talker_timeout",
        default: 3,
        range: 1..=30,
        zero_is_off: false,
    },
    Timer {
        theirs: "call_timeout_secs",
        ours: "call_timeout",
        default: 120,
        range: 30..=86_400,
        zero_is_off: true,
    },
    Timer {
        theirs: "periodic_registration_secs",
        ours: "periodic_update",
        default: 3600,
        range: 60..=86_400,
        zero_is_off: true,
    },
];
const RADIO: [(&str, &str); 5] = [
    ("sample_rate", "rate"),
    ("rx_antenna", "rx_antenna"),
    ("tx_antenna", "tx_antenna"),
    ("rx_channel", "rx_channel"),
    ("tx_channel", "tx_channel"),
];
const SOAPY: &str = "phy_io.soapysdr";

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Conversion {
    /// A valid configuration.
    pub text: String,
    /// What was not carried over, a line each. Values are left out, as some are passwords.
    pub notes: Vec<String>,
}

/// The other station's keys by their dotted paths. Each is removed when it has been carried over.
struct Source(Table);

impl Source {
    fn gather(&mut self, prefix: &str, table: Table) {
        for (key, value) in table {
            match value {
                Value::Table(inner) => self.gather(&format!("{prefix}{key}."), inner),
                value => drop(self.0.insert(format!("{prefix}{key}"), value)),
            }
        }
    }

    fn number(&mut self, key: &str, most: i64) -> Result<Option<i64>, Invalid> {
        let number = match self.0.remove(key) {
            None => return Ok(None),
            Some(Value::Integer(number)) => number,
            Some(Value::Float(number)) if number.fract() == 0.0 => number as i64,
            Some(_) => {
                return Err(Invalid::new(key, "is not a whole number", "write it without quotes or a unit"));
            }
        };
        let least = if key.ends_with("freq_offset") { -most } else { 0 };
        Invalid::unless_in(key, number, least..=most).map(|()| Some(number))
    }

    fn flag(&mut self, key: &str) -> Result<Option<bool>, Invalid> {
        let wrong = || Invalid::new(key, "is neither true nor false", "write one of the two, without quotes");
        self.0.remove(key).map(|value| value.as_bool().ok_or_else(wrong)).transpose()
    }

    fn text(&mut self, key: &str) -> Result<Option<String>, Invalid> {
        let wrong = || Invalid::new(key, "is not text", "write it in quotes");
        self.0.remove(key).map(|value| value.as_str().map(String::from).ok_or_else(wrong)).transpose()
    }

    fn required(&mut self, key: &str, most: i64) -> Result<i64, Invalid> {
        let remedy = "give the config.toml of a BlueStation or FlowStation base station";
        self.number(key, most)?.ok_or_else(|| Invalid::new(key, "is missing", remedy))
    }

    /// The frequencies come from the broadcast fields, and must be those that the radio was tuned to.
    fn plan(&mut self, template: &mut Template) -> Result<(), Invalid> {
        let band = self.required("cell_info.freq_band", 15)? as u8;
        let offset = self.number("cell_info.freq_offset", 12_500)?.unwrap_or(0);
        let main = self.required("cell_info.main_carrier", 4095)?;
        let secondary = self.number("cell_info.secondary_carrier", 4095)?;
        // The switch keeps the number in the file, and the carrier off the air.
        let is_dual = self.flag("cell_info.dual_carrier_enabled")?.unwrap_or(true);
        let numbers = [main].into_iter().chain(secondary.filter(|_| is_dual));
        let downlinks: Vec<Hertz> = numbers
            .map(|number| Hertz(Carrier::downlink_of(band, number as u16, 0).0.saturating_add_signed(offset)))
            .collect();
        let field = self.required("cell_info.duplex_spacing", 7)? as u8;
        let standard = FrequencyPlan::standard_spacing(band, field);
        let custom = self.number("cell_info.custom_duplex_spacing", 100_000_000)?.map(|hz| Hertz(hz as u64));
        let spacing = custom.or(standard).ok_or_else(|| {
            let problem = format!("the standard has no spacing {field} in band {band}");
            Invalid::new("cell_info.duplex_spacing", problem, "add `custom_duplex_spacing`")
        })?;
        let reverse = self.flag("cell_info.reverse_operation")?.unwrap_or(false);
        let plan = FrequencyPlan::new(&downlinks, spacing, Some(field), reverse)
            .map_err(|invalid| Invalid { key: "cell_info".into(), ..invalid })?;
        for (key, planned) in [("tx_freq", plan.main().downlink), ("rx_freq", plan.main().uplink)] {
            let key = format!("{SOAPY}.{key}");
            if let Some(tuned) =
                self.number(&key, i64::MAX)?.map(|hz| Hertz(hz as u64)).filter(|&tuned| tuned != planned)
            {
                let problem = format!("is {tuned}, but [cell_info] gives {planned}");
                return Err(Invalid::new(
                    key,
                    problem,
                    "make the two agree, so that the frequency is not in doubt",
                ));
            }
        }
        template.set_carriers(&downlinks, spacing);
        // Handsets know the spacing by its index, and some bands have one spacing under two.
        let implied = FrequencyPlan::new(&downlinks, spacing, None, reverse).map(|plan| plan.duplex_field);
        if implied != Ok(field) {
            template.set("duplex_field", field);
        }
        if reverse {
            template.set("reverse", true);
        }
        Ok(())
    }

    /// Without a device, or if their station does not transmit, the radio's keys stay comments.
    fn radio(&mut self, template: &mut Template, notes: &mut Vec<String>) -> Result<(), Invalid> {
        let mut device = self.text(&format!("{SOAPY}.device"))?;
        if self.text("phy_io.backend")?.is_some_and(|backend| backend != "SoapySdr") {
            notes.push("phy_io.backend: the station uses no radio, so [cell.radio] is commented out".into());
            if let Some(device) = device.take() {
                template.suggest("device", device);
            }
        } else if device.is_none() {
            notes
                .push(format!("{SOAPY}.device: none is named; fill in [cell.radio] from `clearway devices`"));
        }
        if let Some(device) = &device {
            template.set_device(device);
        }
        let mut values: Vec<(&str, Value)> = RADIO
            .iter()
            .filter_map(|(theirs, ours)| Some((*ours, self.0.remove(&format!("{SOAPY}.{theirs}"))?)))
            .collect();
        // They tune up by `ppm_err`, which makes up for a reference that runs slow by as much.
        let key = format!("{SOAPY}.ppm_err");
        match self.0.remove(&key) {
            Some(Value::Float(ppm)) => values.push(("ppm", (0.0 - ppm).into())),
            Some(Value::Integer(ppm)) => values.push(("ppm", (0.0 - ppm as f64).into())),
            Some(_) => return Err(Invalid::new(key, "is not a number", "write it without quotes")),
            None => {}
        }
        for gain in ["rx_gain", "tx_gain"] {
            let prefix = format!("{SOAPY}.{gain}_");
            let stages = self
                .0
                .iter()
                .filter_map(|(key, db)| Some((key.strip_prefix(&prefix)?.to_uppercase(), db.clone())));
            values.extend(
                Some(stages.collect::<Table>()).filter(|stages| !stages.is_empty()).map(|s| (gain, s.into())),
            );
            self.0.retain(|key, _| !key.starts_with(&prefix));
        }
        for (key, value) in values {
            if device.is_some() { template.set(key, value) } else { template.suggest(key, value) }
        }
        Ok(())
    }

    /// Their list restricts who registers, but not the groups.
    fn allow_list(&mut self, template: &mut Template, notes: &mut Vec<String>) -> Result<String, Invalid> {
        const KEY: &str = "security.issi_whitelist";
        let listed = self.0.remove(KEY).map(Value::try_into::<Vec<u32>>).transpose().ok();
        let Some(mut listed) =
            listed.map(Option::unwrap_or_default).filter(|all| all.iter().all(|&ssi| ssi <= Ssi::ALL.0))
        else {
            return Err(Invalid::new(
                KEY,
                "is not a list of identities",
                "write numbers up to 16777215 in brackets",
            ));
        };
        listed.sort_unstable();
        listed.dedup();
        const MODE: &str = "security.whitelist_mode";
        let is_enforced = match self.text(MODE)?.map(|mode| mode.trim().to_lowercase()).as_deref() {
            None | Some("auto") => !listed.is_empty(),
            Some("open" | "off" | "disabled") => false,
            Some("enforce" | "strict") => true,
            Some(_) => {
                let remedy = "write auto, open or enforce, so that it is not in doubt who is admitted";
                return Err(Invalid::new(MODE, "is no known mode", remedy));
            }
        };
        template.set("admit", if is_enforced { "listed" } else { "all" });
        if is_enforced {
            notes.push(
                "groups: with an allow list, add a [[group]] for each group that handsets attach to".into(),
            );
        }
        Ok(listed.iter().map(|ssi| format!("\n[[subscriber]]\nid = {ssi}\n")).collect())
    }

    /// Refuses what would come out as a different kind of station, or as a more open one.
    fn check_kind(&mut self) -> Result<(), Invalid> {
        if self.text("stack_mode")?.is_some_and(|mode| mode != "Bs") {
            let remedy = "give the file of a base station, which has stack_mode = \"Bs\"";
            return Err(Invalid::new("stack_mode", "is not that of a base station", remedy));
        }
        let is_set = |value: &Value| match value {
            Value::Boolean(on) => *on,
            Value::String(mode) => !["", "off", "none", "disabled"].contains(&mode.to_lowercase().as_str()),
            Value::Array(items) => !items.is_empty(),
            _ => false,
        };
        let is_protection = |key: &str| {
            let Some(name) = key.strip_prefix("security.") else { return key == "cell_info.aie_service" };
            let (table, leaf) = name.rsplit_once('.').unwrap_or(("", name));
            let is_switched_off =
                self.0.get(&format!("security.{table}.enabled")) == Some(&Value::Boolean(false));
            let is_about = |word: &str| name.split(['.', '_']).any(|part| part.starts_with(word));
            !is_switched_off && !leaf.contains("key") && (is_about("auth") || is_about("aie"))
        };
        match self.0.iter().find(|(key, value)| is_protection(key) && is_set(value)) {
            Some((key, _)) => Err(Invalid::new(
                key,
                "asks for authentication or encryption, and the converted cell would have neither",
                "remove it if a cell of security class 1 is what you want",
            )),
            None => Ok(()),
        }
    }

    fn timers(&mut self, template: &mut Template) -> Result<(), Invalid> {
        for Timer { theirs, ours, default, range, zero_is_off } in TIMERS {
            let seconds = self.number(&format!("cell_info.{theirs}"), u32::MAX.into())?.unwrap_or(default);
            if seconds != 0 || !zero_is_off {
                template.set(ours, seconds.clamp(*range.start(), *range.end()));
            }
        }
        Ok(())
    }

    fn convert(&mut self, notes: &mut Vec<String>) -> Result<String, Invalid> {
        let mut template = Template::default();
        self.check_kind()?;
        self.plan(&mut template)?;
        for key in ["net_info.mcc", "net_info.mnc", "cell_info.location_area"] {
            let code = self.required(key, 16_383)?;
            self.0.insert(key.into(), code.into());
        }
        // Theirs is 0 unless it is written.
        match self.number("cell_info.colour_code", 63)? {
            Some(code @ 1..) => template.set("colour_code", code),
            _ => notes.push(
                "cell_info.colour_code: 0 is not used here, so it is now 1; handsets learn it from the air"
                    .into(),
            ),
        }
        for (theirs, ours) in RENAMED {
            if let Some(value) = self.0.remove(theirs) {
                template.set(ours, value);
            }
        }
        if let Some(migration) = self.flag("cell_info.migration")? {
            template.set("migration", migration);
        }
        self.timers(&mut template)?;
        match self.number("cell_info.ms_txpwr_max_cell", 7)? {
            Some(0) => notes.push("cell_info.ms_txpwr_max_cell: 0 is reserved, so it is now 30 dBm".into()),
            Some(code) => template.set("ms_max_power", 10 + 5 * code),
            None => {}
        }
        self.radio(&mut template, notes)?;
        let subscribers = self.allow_list(&mut template, notes)?;
        Ok(template.text() + &subscribers)
    }
}

/// Refuses a file whose frequencies contradict each other.
pub fn convert(document: &Document) -> Result<Conversion, Fault> {
    let mut source = Source(Table::new());
    source.gather("", document.deserialize()?);
    let mut notes = Vec::new();
    let text = source.convert(&mut notes).map_err(|invalid| document.locate(invalid))?;
    if let Err(fault) = Config::parse(&text) {
        let ours = fault.key().rsplit('.').next().unwrap_or_default();
        let theirs = RENAMED.iter().find(|pair| pair.1 == ours).map_or(SOAPY, |pair| pair.0);
        return Err(document.fault(
            theirs,
            format!("cannot become `{ours}`: {}", fault.problem()),
            fault.remedy(),
        ));
    }
    notes.extend(
        source
            .0
            .keys()
            .filter(|key| *key != "config_version")
            .map(|key| format!("{}: has no counterpart", key.escape_debug())),
    );
    Ok(Conversion { text, notes })
}
