SELECT uid, last_fact, last_event FROM stepwell.runs WHERE uid = ANY ($1::text[]);
