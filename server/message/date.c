#include "message/date.h"

#include <time.h>

static const char days[7][4] = {"Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"};
static const char months[12][4] = {"Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};

static void add_two_digits(struct td_buffer *out, td_slice before, int number)
{
    td_buffer_add(out, before);
    td_buffer_add(out, (td_slice){(char[]){(char)('0' + number / 10), (char)('0' + number % 10)}, 2});
}

void td_date_print(uint64_t seconds, struct td_buffer *out)
{
    struct tm date = {0};
    gmtime_r(&(time_t){(time_t)seconds}, &date);
    td_buffer_add(out, td_slice_of(days[date.tm_wday]));
    add_two_digits(out, TD_S(", "), date.tm_mday);
    td_buffer_add_byte(out, ' ');
    td_buffer_add(out, td_slice_of(months[date.tm_mon]));
    td_buffer_add_byte(out, ' ');
    td_buffer_add_number(out, 1900 + (uint64_t)date.tm_year);
    add_two_digits(out, TD_S(" "), date.tm_hour);
    add_two_digits(out, TD_S(":"), date.tm_min);
    add_two_digits(out, TD_S(":"), date.tm_sec);
    td_buffer_add(out, TD_S(" GMT"));
}

static td_slice next_word(td_slice *rest, char separator)
{
    *rest = td_slice_trim(*rest);
    return td_slice_trim(td_slice_cut(rest, separator));
}

static bool read_name(td_slice word, const char (*names)[4], int count, int *index)
{
    for (*index = 0; *index < count; ++*index)
        if (td_slice_equal_fold(word, td_slice_of(names[*index])))
            return true;
    return false;
}

static bool read_number(td_slice word, uint64_t maximum, int *field)
{
    uint64_t number = 0;
    bool is_read = td_slice_to_number(word, maximum, &number);
    *field = (int)number;
    return is_read;
}

bool td_date_parse(td_slice text, uint64_t *seconds)
{
    struct tm date = {0};
    if (!read_name(next_word(&text, ','), days, TD_COUNT(days), &date.tm_wday) ||
        !read_number(next_word(&text, ' '), 31, &date.tm_mday) ||
        !read_name(next_word(&text, ' '), months, TD_COUNT(months), &date.tm_mon) ||
        !read_number(next_word(&text, ' '), 9999, &date.tm_year) ||
        !read_number(next_word(&text, ':'), 23, &date.tm_hour) ||
        !read_number(next_word(&text, ':'), 59, &date.tm_min) ||
        !read_number(next_word(&text, ' '), 59, &date.tm_sec) || !td_slice_equal_fold(td_slice_trim(text), TD_S("GMT")))
        return false;
    date.tm_year -= 1900;
    int day = date.tm_mday;
    time_t time = timegm(&date);
    *seconds = (uint64_t)time;
    return time >= 0 && date.tm_mday == day;
}
