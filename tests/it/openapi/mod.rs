//! The API's description, held against the handlers: they accept what it allows and nothing else, and they
//! answer what it promises.

pub mod answers;
mod candidates;
pub mod description;
mod requests;
