-- No key ties a child to its parent: either may be mirrored, or pruned, before the other.
ALTER TABLE stepwell.runs
    ADD parent_uid  text,
    ADD parent_name text,
    ADD parent_step text;
CREATE INDEX ON stepwell.runs (parent_uid) WHERE parent_uid IS NOT NULL;

ALTER TABLE stepwell.steps
    ADD item_of    text,
    ADD item_index integer,
    ADD item       jsonb,
    ADD added_by   text,
    ADD node       jsonb,
    ADD child_name text;
