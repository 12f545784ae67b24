SELECT parent_step, name FROM stepwell.runs WHERE parent_uid = $1
