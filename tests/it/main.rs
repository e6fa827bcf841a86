//! The program as its users run it.

mod annex_e;
mod configure;
mod decode;
mod program;
