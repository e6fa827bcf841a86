//! The calls that the `soapysdr` crate does not wrap.
#![expect(unsafe_code, reason = "these are SoapySDR's C functions")]

use std::ffi::{CStr, CString, c_char};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use soapysdr_sys as sys;

use crate::RadioError;

/// Sends the drivers' messages to `tracing`.
pub(super) fn forward_log() {
    unsafe extern "C" fn forward(level: sys::SoapySDRLogLevel, message: *const c_char) {
        // SAFETY: SoapySDR passes a C string that lives until this returns.
        let message = unsafe { CStr::from_ptr(message) }.to_string_lossy();
        match level {
            ..=sys::SOAPY_SDR_WARNING => tracing::warn!("driver: {}", message.trim()),
            // These come on the streaming threads, and the counters have the same news.
            sys::SOAPY_SDR_SSI => {}
            _ => tracing::debug!("driver: {}", message.trim()),
        }
    }
    // SAFETY: the handler has the signature that SoapySDR asks for, and lives for ever.
    unsafe { sys::SoapySDR_registerLogHandler(Some(forward)) }
}

/// Loads one driver module. If this comes before any other use of SoapySDR, the installed modules
/// stay unloaded, some of which search the network.
pub fn load_module(path: &Path) -> Result<(), RadioError> {
    let failed = |cause: &str| RadioError::Unavailable(format!("cannot load {}: {cause}", path.display()));
    let name = CString::new(path.as_os_str().as_bytes()).map_err(|_| failed("its name holds a NUL"))?;
    // SAFETY: the argument is a C string. The result is one too, which is ours to free.
    let cause = unsafe {
        let result = sys::SoapySDR_loadModule(name.as_ptr());
        if result.is_null() {
            return Err(failed("SoapySDR gave no reason"));
        }
        let cause = CStr::from_ptr(result).to_string_lossy().into_owned();
        sys::SoapySDR_free(result.cast());
        cause
    };
    if cause.is_empty() { Ok(()) } else { Err(failed(&cause)) }
}

/// Loads the installed modules after all.
pub fn load_installed_modules() {
    // SAFETY: it takes nothing and may be called at any time.
    unsafe { sys::SoapySDR_loadModules() }
}

/// Tells the device that is open with `args` the frequency of its external reference.
pub(super) fn set_reference(args: &str, hz: f64) -> bool {
    let Ok(args) = CString::new(args) else { return false };
    // SAFETY: the same arguments give the same counted device, which is checked and then given back.
    unsafe {
        let device = sys::SoapySDRDevice_makeStrArgs(args.as_ptr());
        if device.is_null() {
            return false;
        }
        let status = sys::SoapySDRDevice_setReferenceClockRate(device, hz);
        sys::SoapySDRDevice_unmake(device);
        status == 0
    }
}
