//! The layers put together: cells, controller, threads, store and links.
