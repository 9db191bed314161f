#include "sync/negotiator.h"

static const struct td_negotiator *const all[] = {
    &td_ordered_negotiator,
    &td_gatekeeper_negotiator,
    &td_szumo_negotiator,
};

const struct td_negotiator *td_negotiator_default(void)
{
    return &td_szumo_negotiator;
}

const struct td_negotiator *td_negotiator_at(size_t index)
{
    return index < TD_COUNT(all) ? all[index] : NULL;
}

const struct td_negotiator *td_negotiator_find(td_slice name, struct td_error *error)
{
    const char *names[TD_COUNT(all) + 1] = {0};
    for (size_t i = 0; i < TD_COUNT(all); i++) {
        if (td_slice_equal(name, td_slice_of(all[i]->name)))
            return all[i];
        names[i] = all[i]->name;
    }
    td_fail_unknown(error, "negotiator", name, names);
    return NULL;
}
