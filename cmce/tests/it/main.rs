mod model;
mod ss_management;
mod ss_pdus;
