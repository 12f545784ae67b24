UPDATE stepwell.runs SET deleted_at = now() WHERE uid = ANY ($1::text[]) AND deleted_at IS NULL;
