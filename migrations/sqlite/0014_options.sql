-- works-with: 5

-- A JSON object with the options that have no column of their own.
ALTER TABLE clients ADD COLUMN options text NOT NULL DEFAULT '{}';
ALTER TABLE webhooks ADD COLUMN options text NOT NULL DEFAULT '{}';
