//! What is asked of a device while it streams.

use super::Opened;
use crate::Controls;

impl Opened {
    /// The lock sensor's reading, if the device has one.
    pub(super) fn reads_locked(&self) -> Option<bool> {
        let sensors = self.device.list_sensors().ok()?;
        sensors.iter().find(|sensor| *sensor == "ref_locked")?;
        self.device.read_sensor("ref_locked").ok().map(|locked| locked == "true")
    }
}

impl Controls for Opened {
    fn is_locked(&self) -> Option<bool> {
        if self.has_reference { self.reads_locked() } else { None }
    }
}
