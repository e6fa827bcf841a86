//! The control API, metrics and web page.
