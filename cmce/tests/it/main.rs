mod ss_pdus;
