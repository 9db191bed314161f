#include "message/date.h"

#include <time.h>

static const char days[7][4] = {"Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"};
static const char months[12][4] = {"Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};

static void put_two_digits(char *text, int number)
{
    text[0] = (char)('0' + number / 10);
    text[1] = (char)('0' + number % 10);
}

/* Every REGISTER is answered with the date, and gmtime_r takes a lock, so each thread keeps the last one. */
void td_date_print(uint64_t seconds, struct td_buffer *out)
{
    static _Thread_local uint64_t printed = 0;
    static _Thread_local char text[] = "Thu, 01 Jan 1970 00:00:00 GMT";
    if (seconds != printed) {
        struct tm date = {0};
        gmtime_r(&(time_t){(time_t)seconds}, &date);
        memcpy(text, days[date.tm_wday], 3);
        put_two_digits(text + 5, date.tm_mday);
        memcpy(text + 8, months[date.tm_mon], 3);
        put_two_digits(text + 12, 19 + date.tm_year / 100);
        put_two_digits(text + 14, date.tm_year % 100);
        put_two_digits(text + 17, date.tm_hour);
        put_two_digits(text + 20, date.tm_min);
        put_two_digits(text + 23, date.tm_sec);
        printed = seconds;
    }
    td_buffer_add(out, (td_slice){text, TD_DATE_LENGTH});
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
