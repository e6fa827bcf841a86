//! Converts the configuration of BlueStation or FlowStation.

use clearway_air::Ssi;
use toml::{Table, Value};

use crate::{Carrier, Config, Document, Fault, FrequencyPlan, Hertz, Invalid, Template};

/// Keys that mean the same here: theirs, then ours.
const RENAMED: [(&str, &str); 8] = [
    ("cell_info.location_area", "location_area"),
    ("cell_info.colour_code", "colour_code"),
    ("cell_info.subscriber_class", "subscriber_class"),
    ("cell_info.migration", "migration"),
    ("cell_info.hangtime_secs", "hang_time"),
    ("cell_info.ul_inactivity_secs", "talker_timeout"),
    ("net_info.mcc", "mcc"),
    ("net_info.mnc", "mnc"),
];
/// The same, where 0 means "none".
const TIMERS: [(&str, &str); 2] = [
    ("cell_info.call_timeout_secs", "call_timeout"),
    ("cell_info.periodic_registration_secs", "periodic_update"),
];
const RADIO: [(&str, &str); 4] =
    [("sample_rate", "rate"), ("rx_antenna", "rx_antenna"), ("tx_antenna", "tx_antenna"), ("ppm_err", "ppm")];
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

    fn required(&mut self, key: &str, most: i64) -> Result<i64, Invalid> {
        let remedy = "give the config.toml of a BlueStation or FlowStation base station";
        self.number(key, most)?.ok_or_else(|| Invalid::new(key, "is missing", remedy))
    }

    /// The frequencies come from the broadcast fields, and must be those that the radio was tuned to.
    fn plan(&mut self, template: &mut Template) -> Result<(), Invalid> {
        let band = self.required("cell_info.freq_band", 15)? as u8;
        let offset = self.number("cell_info.freq_offset", 12_500)?.unwrap_or(0);
        let main = self.required("cell_info.main_carrier", 4095)?;
        let numbers = [main].into_iter().chain(self.number("cell_info.secondary_carrier", 4095)?);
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
        let reverse = self.0.remove("cell_info.reverse_operation") == Some(Value::Boolean(true));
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
        if Some(spacing) != standard {
            template.set("duplex_field", field);
        }
        if reverse {
            template.set("reverse", true);
        }
        Ok(())
    }

    /// False if there is no device, so that the radio's keys stay comments.
    fn radio(&mut self, template: &mut Template) -> bool {
        let device = self.0.remove(&format!("{SOAPY}.device"));
        let device = device.as_ref().and_then(Value::as_str).inspect(|device| template.set_device(device));
        let mut values: Vec<(&str, Value)> = RADIO
            .iter()
            .filter_map(|(theirs, ours)| Some((*ours, self.0.remove(&format!("{SOAPY}.{theirs}"))?)))
            .collect();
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
        device.is_some()
    }

    /// Their list restricts who registers, but not the groups.
    fn allow_list(&mut self, template: &mut Template) -> Result<String, Invalid> {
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
        template.set("admit", if listed.is_empty() { "all" } else { "listed" });
        Ok(listed.iter().map(|ssi| format!("\n[[subscriber]]\nid = {ssi}\n")).collect())
    }

    fn convert(&mut self, notes: &mut Vec<String>) -> Result<String, Invalid> {
        let mut template = Template::default();
        self.plan(&mut template)?;
        for key in ["net_info.mcc", "net_info.mnc"] {
            let code = self.required(key, 16_383)?;
            self.0.insert(key.into(), code.into());
        }
        if self.0.get("cell_info.colour_code") == Some(&Value::Integer(0)) {
            self.0.remove("cell_info.colour_code");
            notes.push("cell_info.colour_code: 0 is not used here, so it is now 1".into());
        }
        for pair @ (theirs, ours) in RENAMED.into_iter().chain(TIMERS) {
            if let Some(value) =
                self.0.remove(theirs).filter(|value| !TIMERS.contains(&pair) || *value != Value::Integer(0))
            {
                template.set(ours, value);
            }
        }
        if let Some(code @ 1..) = self.number("cell_info.ms_txpwr_max_cell", 7)? {
            template.set("ms_max_power", 10 + 5 * code);
        }
        if !self.radio(&mut template) {
            notes
                .push(format!("{SOAPY}.device: none is named; fill in [cell.radio] from `clearway devices`"));
        }
        let subscribers = self.allow_list(&mut template)?;
        if !subscribers.is_empty() {
            notes.push(
                "groups: with an allow list, add a [[group]] for each group that handsets attach to".into(),
            );
        }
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
        let theirs = RENAMED.iter().chain(&TIMERS).find(|pair| pair.1 == ours).map_or(SOAPY, |pair| pair.0);
        return Err(document.fault(
            theirs,
            format!("cannot become `{ours}`: {}", fault.problem()),
            fault.remedy(),
        ));
    }
    let is_formality = |key: &str| ["config_version", "stack_mode", "phy_io.backend"].contains(&key);
    notes.extend(
        source
            .0
            .keys()
            .filter(|key| !is_formality(key))
            .map(|key| format!("{}: has no counterpart", key.escape_debug())),
    );
    Ok(Conversion { text, notes })
}
